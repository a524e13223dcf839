# shellcheck shell=bash
# Without a contract estp sends what the kernel's CUBIC sends, flight for flight.
#
# The cases are those of the kernel's packetdrill scripts for slow start and recovery. Debian has no
# packetdrill, so each runs on a line with both algorithms, and the two captures are compared.
. tests/lib/streams.sh

# capture ALGORITHM FATE STEP...: leaves the time, flight and range of each data segment in /tmp/ALGORITHM.
#
# FATE is the router's rule for the data frames, which $FRAME counts from 0. A STEP is a number of
# segments to write, or a pause such as 2s.
FRAME='numgen inc mod 100000'
capture() {
    local algorithm=$1 fate=$2 step connection sink dump
    forwarding ${fate:+"iif lan meta length > 100 $fate"}
    sysctl -q "net.ipv4.tcp_congestion_control=$algorithm"
    ip netns exec receiver socat -u -b 1000000 TCP-LISTEN:5000,reuseaddr OPEN:/dev/null &
    sink=$!
    tcpdump -Z root -i port -s 128 -w /tmp/capture "dst $RECEIVER and greater 100" 2>/dev/null &
    dump=$!
    wait_until is_listening 5000
    exec {connection}>"/dev/tcp/$RECEIVER/5000"
    for step in "${@:3}"; do
        case $step in
        *s) sleep "$step" ;;
        *) dd if=/dev/zero bs=$((step * 1448)) count=1 status=none >&$connection ;;
        esac
    done
    [[ $(ss -Htni dst $RECEIVER:5000) == *" $algorithm "* ]] || fail "the connection doesn't run $algorithm"
    exec {connection}>&-
    wait $sink
    sleep 2
    kill $dump
    wait $dump
    tcpdump -r /tmp/capture -n -ttttt 2>/dev/null | awk '{
        split($1, part, ":"); time = part[2] * 60 + part[3]
        flight += time - last > 0.035; last = time
        print time, "flight", flight, NR == 1 ? "first" : $9, $7 ~ /W/ ? "CWR" : "" }' >"/tmp/$algorithm"
}

packets() { cut -d' ' -f2- "/tmp/$1"; }
flights() { cut -d' ' -f3 "/tmp/$1" | uniq -c | head -n -1; }
ends_at() { tail -n1 "/tmp/$1" | cut -d' ' -f1; }
happened() { expect "$1" "$(counted "$1")" '>' 0; }

# The most that a flight of this algorithm differs from CUBIC's, in segments.
distance() {
    paste <(flights cubic) <(flights "$1") |
        awk '{ d = $1 > $3 ? $1 - $3 : $3 - $1; if (d > most) most = d } END { if (NR >= 4) print most + 0 }'
}

both() {
    capture cubic "$@"
    nstat -n
    capture estp "$@"
}

# same WHAT FATE STEP...
same() {
    both "${@:2}"
    diff <(packets cubic) <(packets estp) || fail "$1: estp (>) differs from cubic (<)"
    expect "$1: the segments, all the same," "$(packets estp | wc -l)" '>' 5
}

# alike WHAT FATE STEP...: for large windows, where the phase of the kernel's tick moves a buffer of
# two segments from one flight to the next, also between two runs of CUBIC.
alike() {
    both "${@:2}"
    expect "$1: the distance" "$(distance estp)" '<=' 4
    expect_equal "$1: the segments, with their repeats," "$(packets estp | wc -l)" "$(packets cubic | wc -l)"
}

insmod "$ESTP_KO"
line_up rtt=100

same "slow start" '' 200
same "a window that isn't used" '' 3 0.15s 5 0.15s 9 0.15s 60
same "slow start after a pause" '' 60 3s 60

same "limited transmit" "$FRAME 0 drop" 30
happened TcpExtTCPSackRecovery
same "holes between SACK blocks" "$FRAME { 0, 1, 4, 9 } drop" 30
alike "recovery above the threshold" "$FRAME 40 drop" 150
capture reno "$FRAME 40 drop" 150
expect "Reno's distance there" "$(distance reno)" '>' 4
alike "recovery below the threshold" "$FRAME { 30-33, 40-60 } drop" 150
same "a lost retransmission" "$FRAME { 0, 12-14 } drop" 40
same "a lost tail" "$FRAME 8-9 drop" 10
happened TcpExtTCPLossProbes
alike "a timeout" "$FRAME 10-31 drop" 80
happened TcpExtTCPTimeouts

sysctl -q net.ipv4.tcp_ecn=1
alike "an ECN mark" "$FRAME 40 ip ecn set ce" 150
happened TcpExtTCPDeliveredCE
sysctl -q net.ipv4.tcp_ecn=2 net.ipv4.tcp_sack=0
same "limited transmit without SACK" "$FRAME 0 drop" 30
happened TcpExtTCPRenoRecovery
sysctl -q net.ipv4.tcp_sack=1

# The stack's pacing spreads the last flight over 25 ms.
tc qdisc replace dev port root fq
same "slow start under fq" '' 200
expect "the ms between their ends" "$(awk "BEGIN { print sqrt(($(ends_at estp) - $(ends_at cubic)) ^ 2) * 1000 }")" '<' 3
