# shellcheck shell=bash
# After each failure of the path, estp is back at the whole of its contract, and loses nothing.
. tests/lib/failures.sh

expect_full_rate() {
    sleep 3
    local drops=$(($(line_drops)))
    streams_measure 4
    expect "the goodput" "$GOODPUT" '>=' "$(awk "BEGIN { print 0.98 * 10 * ${1:-1448} / ${2:-1518} }")"
    expect "the policer's drops" $(($(line_drops) - drops)) == 0
}

insmod "$ESTP_KO" cir=10 cbs=15000
line_up rate=10 cbs=15000 rtt=40
run_failures "$@"
wait_until rmmod estp
