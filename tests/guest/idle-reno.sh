# shellcheck shell=bash
# Without a contract estp starts slowly again after a pause, as CUBIC does, and sends no window at once.
. tests/lib/streams.sh

# The frames in the first round trip after ten idle seconds.
first_flight() {
    local before packets=/sys/class/net/port/statistics/tx_packets
    streams_start
    sleep 2
    kill -STOP "${SENDERS[@]}"
    sleep 10
    before=$(<$packets)
    kill -CONT "${SENDERS[@]}"
    sleep 0.09
    FLIGHT=$(($(<$packets) - before))
    streams_finish
}

insmod "$ESTP_KO"
line_up rtt=100 shaper=10 queue=100
sysctl -q net.ipv4.tcp_notsent_lowat=100000

first_flight
expect "the first flight" $FLIGHT == 10

sysctl -q net.ipv4.tcp_slow_start_after_idle=0
first_flight
expect "the first flight with tcp_slow_start_after_idle=0" $FLIGHT '>' 40
