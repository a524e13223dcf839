# shellcheck shell=bash
# Assertions for test scripts. Sourcing this also makes any failing command fail the test.
set -Eeuo pipefail
trap 'echo "${BASH_SOURCE[0]}:$LINENO: exit status $? from: $BASH_COMMAND" >&2' ERR

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# expect WHAT VALUE OPERATOR LIMIT: compares numbers, as in `expect goodput "$goodput" '>=' 94.4`.
expect() {
    local number='^-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?$'
    [[ $2 =~ $number && $4 =~ $number ]] || fail "$1: cannot compare '$2' with '$4'"
    [[ $3 =~ ^([\<\>]=?|[=!]=)$ ]] || fail "$1: '$3' is no comparison"
    awk "BEGIN { exit !($2 $3 $4) }" || fail "$1 is $2, and should be $3 $4"
    echo "ok: $1 is $2 ($3 $4)"
}

# expect_equal WHAT TEXT WANTED
expect_equal() {
    [ "$2" = "$3" ] || fail "$1 is '$2', and should be '$3'"
    echo "ok: $1"
}

# expect_match WHAT TEXT PATTERN: some line must match the extended regular expression.
expect_match() {
    grep -Eq -- "$3" <<<"$2" || fail "$1 should match '$3', and is:"$'\n'"$2"
    echo "ok: $1"
}

# expect_failure PATTERN COMMAND...: the command must fail, and print something that matches.
expect_failure() {
    local pattern=$1 output
    shift
    if output=$("$@" 2>&1); then fail "'$*' succeeded:"$'\n'"$output"; fi
    expect_match "the refusal of '$*'" "$output" "$pattern"
}

# wait_until COMMAND...: retries ten times a second, for a minute at most.
wait_until() {
    local try
    for ((try = 0; try < 600; try++)); do
        if "$@"; then return; fi
        sleep 0.1
    done
    fail "gave up waiting for: $*"
}
