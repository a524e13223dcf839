# shellcheck shell=bash
# What the tests of the shared clock have in common. Includes line.sh.
# shellcheck source=tests/lib/line.sh
. "$(dirname "${BASH_SOURCE[0]}")/line.sh"

is_unused() { [ "$(</sys/module/estp/refcnt)" = 0 ]; }
unload() { if [ -e /sys/module/estp ]; then wait_until is_unused && rmmod estp; fi; }

# policed MBIT CBS [SETTING=VALUE]...: a new line of 20 ms, and the module with its contract.
policed() {
    unload
    line_up rtt=20 rate="$1" cbs="$2" "${@:3}"
    insmod "$ESTP_KO" cir="$1" cbs="$2"
}

# traffic COMMAND...: see `estp-test-clock --help`.
traffic() { estp-test-clock receiver "$RECEIVER" "${LINE[rate]}" "$@"; }

no_drops() { expect "the policer's drops" "$(line_drops)" == 0; }

# run_cases CASE...: each is a function, after which the module must have no user.
run_cases() {
    local case
    ulimit -n 65536
    for case; do
        echo "== $case"
        "$case"
        unload
    done
}
