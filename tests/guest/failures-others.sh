# shellcheck shell=bash
# After each failure of the path, the other algorithms fill a line that they share, and none is stuck.
. tests/lib/failures.sh

expect_full_rate() {
    sleep 5
    streams_measure 5
    # In so short a queue a flow can meet several timeouts in a row, and must wait out its backoff.
    for _ in 1 2; do
        awk "BEGIN { exit !($SLOWEST < 0.1 || $GOODPUT < 4.3) }" || break
        wait_until is_past_timeouts
        streams_measure 10
    done
    expect "the goodput of all" "$GOODPUT" '>=' 4.3
    expect "the goodput of the slowest" "$SLOWEST" '>=' 0.1
}

insmod "$ESTP_KO" cir=1 eir=5
read -ra ALGORITHMS < <(grep -o 'estp_\w*' /proc/sys/net/ipv4/tcp_available_congestion_control | xargs)
line_up shaper=5 queue=13 rtt=40
run_failures "$@"
wait_until rmmod estp
