# shellcheck shell=bash
# The line that the other tests stand on is what it is asked to be.
. tests/lib/line.sh

round_trip() { ping -qc3 -i0.2 "$1" | awk -F/ '/^rtt/ { print $5 }'; }
within() { expect "$1" "$2" '>=' "$3" && expect "$1" "$2" '<=' "$4"; }

line_up rtt=20 rate=10 cbs=15180
within "the IPv4 round trip" "$(round_trip $RECEIVER)" 20 20.2
within "the IPv6 round trip" "$(round_trip $RECEIVER6)" 20 20.2

sleep 1
dd if=/dev/zero bs=1472 count=30 status=none >/dev/udp/$RECEIVER/9
sleep 1
within "the drops from 30 frames at once, with room for 10" "$(line_drops)" 20 21

# 10 Mbit/s of 1518-byte frames carry 9.54 Mbit/s.
line_set cbs=100000
transfer cubic 10
within "policed goodput" "$GOODPUT" 9.5 9.58
expect "retransmissions at a policer" "$RETRANSMITTED" '>' 0

# IPv6 leaves 9.41.
line_set rate= shaper=10 queue=50
TO=$RECEIVER6 transfer cubic 5
within "shaped IPv6 goodput" "$GOODPUT" 9 9.6
within "the round trip through a queue of 50 frames" "$MEAN_RTT" 40 82

line_set shaper= loss=2
transfer bbr 5 --fq-rate 10M
within "retransmissions at 2 % loss" "$RETRANSMITTED" 1.4 2.6

line_up rtt=0.5
within "a new line's round trip" "$(round_trip $RECEIVER)" 0.5 0.7
