# shellcheck shell=bash
# What a path or a peer can do to a transfer. Includes streams.sh.
#
# Each case shows that its failure happened, that the rate came back, and that the data is right.
# The caller sets up a line with a round trip of 40 ms, and defines
# `expect_full_rate [PAYLOAD FRAME]`, where the sizes are those of a full segment.
# shellcheck source=tests/lib/streams.sh
. "$(dirname "${BASH_SOURCE[0]}")/streams.sh"

FAILURES=(blackout jitter overtaking duplication ack_loss ack_compression longer_path shorter_path smaller_mtu
    zero_window no_sack no_timestamps ecn fast_open mptcp sequence_wrap idle_hour late_choice)

# run_failures [CASE]...
run_failures() {
    local failure
    # A buffer that soon fills when its reader stops.
    in_receiver sysctl -q net.ipv4.tcp_rmem='4096 2000000 2000000'
    [ $# -gt 0 ] || set -- "${FAILURES[@]}"
    for failure; do
        echo "== $failure"
        nstat -n
        "$failure"
        streams_finish
    done
}

# endure lan|wan NETEM OPTION...: five seconds of it.
endure() {
    streams_start
    netem "$@"
    streams_measure 5
    echo "meanwhile: $GOODPUT Mbit/s"
}

lose_some() {
    forwarding 'iif lan numgen random mod 100 < 2 counter drop'
    sleep 3
    expect "the packets lost" "$(forwarding_count)" '>' 10
    forwarding
    # Too short a time to tell random loss from a policer, so estp has slowed down, and probes again.
    sleep 5
}

blackout() {
    streams_start
    forwarding drop
    sleep 30
    expect "the timeouts in a row" "$(sender_field backoff)" '>=' 5
    forwarding
    # The stack's backoff decides when the sender tries again.
    wait_until is_past_timeouts
    expect_full_rate
}

is_past_timeouts() { sleep 0.4 && [[ $(ss -Htni state established) != *backoff:* ]]; }

jitter() {
    endure wan delay 20ms 15ms
    expect "the reorderings seen" "$(sender_field reord_seen)" '>' 10
    netem wan delay 20ms 0ms
    expect_full_rate
}

# A quarter of the packets skip the delay, so the least RTT is far below the path's.
overtaking() {
    endure wan delay 20ms reorder 25%
    expect "the least RTT" "$(sender_field minrtt)" '<' 30
    netem wan delay 20ms reorder 0%
    expect_full_rate
}

duplication() {
    endure wan delay 20ms duplicate 20%
    expect "the duplicates reported" "$(sender_field dsack_dups)" '>' 10
    netem wan delay 20ms
    expect_full_rate
}

ack_loss() {
    streams_start
    forwarding 'iif wan numgen random mod 100 < 50 counter drop'
    sleep 5
    expect "the ACKs lost" "$(forwarding_count)" '>' 20
    forwarding
    expect_full_rate
}

ack_compression() {
    endure lan delay 20ms slot 100ms 100ms
    expect "the RTT with ACKs held back" "$(sender_field rtt)" '>' 50
    netem lan delay 20ms slot 0ms 0ms
    expect_full_rate
}

# rtt_step MS OPERATOR LIMIT: the rate must recover while the path stays so.
rtt_step() {
    streams_start
    line_set rtt="$1"
    expect_full_rate
    expect "the RTT, with any queue" "$(sender_field rtt)" "$2" "$3"
    line_set rtt=40
}

longer_path() { rtt_step 160 '>' 150; }
shorter_path() { rtt_step 4 '<' 40; }

smaller_mtu() {
    streams_start
    ip -n router link set wan mtu 1280
    expect_full_rate 1228 1298
    expect "the segment size" "$(sender_field mss)" == 1228
    ip -n router link set wan mtu 1500
    ip route flush cache
}

zero_window() {
    streams_start
    kill -STOP "${RECEIVERS[@]}"
    wait_until is_window_shut
    sleep 5
    kill -CONT "${RECEIVERS[@]}"
    expect_full_rate
}

is_window_shut() { sleep 0.9 && [ "$(ss -Htno state established | grep -c persist)" = ${#ALGORITHMS[@]} ]; }

# without SYSCTL: the receiver lacks that option, and the path loses packets.
without() {
    in_receiver sysctl -q "net.ipv4.$1=0"
    streams_start
    in_receiver sysctl -q "net.ipv4.$1=1"
    lose_some
}

no_sack() {
    without tcp_sack
    expect "the recoveries without SACK" "$(counted TcpExtTCPRenoRecovery)" '>' 0
    expect_full_rate
}

no_timestamps() {
    without tcp_timestamps
    expect "the segment size" "$(sender_field mss)" == 1460
    expect_full_rate 1460 1518
}

ecn() {
    sysctl -q net.ipv4.tcp_ecn=1
    streams_start
    sysctl -q net.ipv4.tcp_ecn=2
    forwarding 'iif lan ip ecn ect0 numgen random mod 100 < 2 ip ecn set ce'
    sleep 3
    expect "the marks echoed" "$(counted TcpExtTCPDeliveredCE)" '>' 10
    forwarding
    expect_full_rate
}

fast_open() {
    in_receiver sysctl -q net.ipv4.tcp_fastopen=3
    # This fetches the cookie.
    streams_start --fast-open
    streams_finish
    nstat -n
    streams_start --fast-open
    expect "the SYNs whose data was taken" "$(counted TcpExtTCPFastOpenActive)" '>' 0
    expect_full_rate
}

mptcp() {
    ip address add 192.0.2.2/24 dev port
    ip mptcp endpoint add 192.0.2.2 id 1 subflow
    streams_start --mptcp
    expect "the subflows with ${ALGORITHMS[0]}" "$(ss -Htni state established | grep -cw "${ALGORITHMS[0]}")" == 2
    expect_full_rate 1424 1518
    ip mptcp endpoint flush
}

sequence_wrap() {
    forwarding 'iif lan tcp sequence < 1000000 counter' 'iif lan numgen random mod 100 < 1 drop'
    streams_start -- --first-sequence $((2 ** 32 - 300000))
    sleep 4
    expect "the packets just past the wrap" "$(forwarding_count)" '>' 100
    forwarding
    expect_full_rate
}

idle_hour() {
    streams_start
    kill -STOP "${SENDERS[@]}"
    sleep 3700
    expect "the time since the last send, in ms" "$(sender_field lastsnd)" '>' 3600000
    kill -CONT "${SENDERS[@]}"
    expect_full_rate
}

# The stack then calls `init` too early for a state to be made, and never again.
late_choice() {
    streams_start -- --switch-in-handshake
    expect_full_rate
}
