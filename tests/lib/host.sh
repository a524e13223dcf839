# shellcheck shell=bash
# For tests that run on the host, from the top of the checkout. Includes check.sh.
# shellcheck source=tests/lib/check.sh
. tests/lib/check.sh

# A folder of the test's own, with a name that must be quoted.
WORK=$(mktemp -d "/tmp/estp's test, XXXXXX")
trap 'rm -rf "$WORK"' EXIT

# run COMMAND...: sets $STATUS, $STDOUT and $STDERR.
# shellcheck disable=SC2034 # The caller reads them.
run() {
    STATUS=0
    "$@" >"$WORK/stdout" 2>"$WORK/stderr" || STATUS=$?
    STDOUT=$(<"$WORK/stdout") STDERR=$(<"$WORK/stderr")
}

# Makes $FAULTY, a checkout whose module commits faults on request.
make_faulty_checkout() {
    FAULTY="$WORK/faulty checkout"
    mkdir -p "$FAULTY/tables"
    cp -R Cargo.toml Makefile scripts tools tests/fixtures/faulty/* "$FAULTY"
    CARGO_TARGET_DIR=$(realpath "${CARGO_TARGET_DIR:-target}")
    export CARGO_TARGET_DIR ESTP_NO_BUILD=1
}

# expect_fault FAULT PATTERN [OPTIONS]...: the run must fail, although its script succeeds.
expect_fault() {
    run "$FAULTY/scripts/guest" "${@:3}" <(echo "insmod \$ESTP_KO fault=$1; true")
    expect_match "the report of the $1" "$STDERR" "$2"
    expect_equal "the status after the $1" $STATUS 125
}
