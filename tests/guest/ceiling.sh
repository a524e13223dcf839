# shellcheck shell=bash
# A receiver that splits or stretches its ACKs can't take the sender over its ceiling.
# The line has no policer, so only the module holds the rate.
. tests/lib/streams.sh

CEILING=8

# The port counts 14 of the 18 bytes beside a packet.
frame_bytes() {
    local statistics=/sys/class/net/port/statistics
    echo $(($(<$statistics/tx_bytes) + 4 * $(<$statistics/tx_packets)))
}

# expect_rate LEAST MOST: the Mbit/s of frames that leave the port.
expect_rate() {
    local before rate
    sleep 2
    before=$(frame_bytes)
    sleep 4
    rate=$(awk "BEGIN { print ($(frame_bytes) - $before) * 8e-6 / 4 }")
    expect "the rate of ${ALGORITHMS[0]}" "$rate" '>=' "$1"
    expect "the rate of ${ALGORITHMS[0]}" "$rate" '<=' "$2"
}

# acks_per_segment: what the sender has seen so far.
acks_per_segment() { awk "BEGIN { print $(sender_field segs_in) / $(sender_field data_segs_out) }"; }

split_acks() {
    forwarding "iif wan tcp flags == ack drop"
    ip netns exec router estp-stress split-acks $FIRST_PORT 6 &
    local splitter=$!
    streams_start
    expect_rate 4 "$1"
    expect "the ACKs for each segment" "$(acks_per_segment)" '>' 2
    kill $splitter
    forwarding
    streams_finish
}

stretched_acks() {
    streams_start
    forwarding "iif wan numgen inc mod 8 != 0 drop"
    expect_rate 2 "$1"
    expect "the ACKs for each segment" "$(acks_per_segment)" '<' 0.25
    forwarding
    streams_finish
}

insmod "$ESTP_KO" cir=4 eir=$CEILING cbs=15000
line_up rtt=60

split_acks $CEILING
stretched_acks $CEILING

# estp_classic's ceiling is a window, of segments of `mss` bytes without their headers.
ALGORITHMS=(estp_classic)
classic_ceiling=$(awk "BEGIN { print $CEILING * 1518 / 1460 }")
split_acks "$classic_ceiling"
stretched_acks "$classic_ceiling"
