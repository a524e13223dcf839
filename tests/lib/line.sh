# shellcheck shell=bash
# A carrier's line, for scripts that run in a guest. Includes check.sh.
#
#     this namespace             namespace "router"                 namespace "receiver"
#     port ------------------ lan (policer)   wan (delay, loss) ------------------ port
#     192.0.2.1, 2001:db8:1::1                                      $RECEIVER, $RECEIVER6
#
# shellcheck source=tests/lib/check.sh
. "$(dirname "${BASH_SOURCE[0]}")/check.sh"

RECEIVER=198.51.100.1
RECEIVER6=2001:db8:2::1

in_router() { ip netns exec router "$@"; }
in_receiver() { ip netns exec receiver "$@"; }

# line_up [SETTING=VALUE]...: builds a new line, with no policer and no loss unless they are set.
# shellcheck disable=SC2120 # A caller may want no setting.
line_up() {
    [ -n "${ESTP_GUEST-}" ] || fail "this changes the network: run it with scripts/guest"
    line_down
    declare -gA LINE=([rtt]=10 [rate]='' [cbs]=250000 [overhead]=18 [loss]=0 [shaper]='' [queue]=2000 [port]=1000)
    ip netns add router
    ip netns add receiver
    ip link add port type veth peer lan netns router
    ip -n router link add wan type veth peer port netns receiver
    line_host env port 192.0.2.1 2001:db8:1::1
    line_host in_router lan 192.0.2.254 2001:db8:1::fe
    line_host in_router wan 198.51.100.254 2001:db8:2::fe
    line_host in_receiver port $RECEIVER $RECEIVER6
    ip route add default via 192.0.2.254
    ip route add default via 2001:db8:1::fe
    ip -n receiver route add default via 198.51.100.254
    ip -n receiver route add default via 2001:db8:2::fe
    in_router sysctl -q net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1
    # Both ends draw on this one pool of pages, and the default would throttle a long, fast line.
    sysctl -q net.ipv4.tcp_mem='400000 450000 500000'
    # Find the neighbours while that takes no time, so that it can't lengthen the first round trip.
    ping -qc1 $RECEIVER >/dev/null
    ping -qc1 $RECEIVER6 >/dev/null
    line_set "$@"
}

# line_host RUNNER DEVICE IPV4 IPV6
line_host() {
    "$1" sysctl -q "net.ipv6.conf.$2.accept_dad=0" net.ipv4.tcp_no_metrics_save=1 \
        net.ipv4.tcp_wmem='4096 16384 268435456' net.ipv4.tcp_rmem='4096 4194304 268435456'
    # The stack still sends bursts, but the port cuts them into the frames that a policer sees.
    "$1" ethtool -K "$2" tso off >/dev/null
    "$1" ip -batch - <<END
address add $3/24 dev $2
address add $4/64 dev $2 nodad
link set lo up
link set $2 up
END
}

# line_set SETTING=VALUE...: changes the line, even under traffic. The policer's bucket is refilled.
#
#     rtt       ms                          loss     % of the frames towards the receiver
#     rate      Mbit/s of the policer       shaper   Mbit/s of a shaper after the policer
#     cbs       bytes of its bucket         queue    frames that the shaper holds
#     overhead  bytes beside each packet    port     Mbit/s of the sender's port
#
# An empty `rate` or `shaper` removes it.
line_set() {
    local setting delay
    for setting; do
        [[ $setting == *=* && -v LINE[${setting%%=*}] ]] || fail "line: no such setting: $setting"
        LINE[${setting%%=*}]=${setting#*=}
    done
    [[ -z ${LINE[shaper]} || ${LINE[overhead]} -ge 14 ]] || fail "line: a shaper needs an overhead of 14 or more"
    # A queue counts 14 of the bytes beside a packet by itself, and an ingress policer none.
    # A port spends 38.
    delay=$(awk "BEGIN { printf \"%dus\", ${LINE[rtt]} * 500 }")
    tc qdisc replace dev port root handle 1: tbf rate "${LINE[port]}mbit" burst 1600 overhead 24 limit 64mb
    {
        echo "qdisc replace dev lan root handle 1: netem limit 1000000 delay $delay"
        echo "qdisc replace dev wan root handle 1: netem limit 1000000 delay $delay loss ${LINE[loss]}%"
        if [ -n "${LINE[shaper]}" ]; then
            echo "qdisc replace dev wan parent 1: handle 2: tbf rate ${LINE[shaper]}mbit burst 3200" \
                "overhead $((LINE[overhead] - 14)) limit $((LINE[queue] * 1514))"
        elif [[ $(tc -n router qdisc show dev wan) == *tbf* ]]; then
            echo "qdisc delete dev wan parent 1:"
        fi
        echo "qdisc replace dev lan handle ffff: ingress"
        echo "filter delete dev lan ingress"
        if [ -n "${LINE[rate]}" ]; then
            echo "filter add dev lan ingress matchall action police rate ${LINE[rate]}mbit" \
                "burst ${LINE[cbs]} overhead ${LINE[overhead]} mtu 65535 conform-exceed drop/ok"
        fi
    } | tc -n router -batch -
}

# Removes the line, and ends the programs in its namespaces.
line_down() {
    local namespace
    [ -e /run/netns/router ] || return 0
    ip link delete port
    for namespace in router receiver; do
        ip netns pids $namespace | xargs -r kill
        ip netns delete $namespace
    done
}

# The frames that the policer has dropped since the last line_up or line_set.
line_drops() {
    tc -n router -s filter show dev lan ingress | sed -n 's/.*(dropped \([0-9]*\),.*/\1/p' | tail -n1
}

is_listening() { [ -n "$(ss -N receiver -Hltn "sport = $1")" ]; }

# expect_delivery ALGORITHM BYTES: the system chooses ALGORITHM, and random data arrives intact.
expect_delivery() {
    local connection
    head -c "$2" /dev/urandom >/tmp/sent
    in_receiver socat -u TCP-LISTEN:5000,reuseaddr CREATE:/tmp/received &
    local sink=$!
    wait_until is_listening 5000
    exec {connection}>/dev/tcp/$RECEIVER/5000
    cat /tmp/sent >&$connection
    expect_match "the connection's algorithm" "$(ss -Htni state established dst $RECEIVER:5000)" "\\<$1\\>"
    exec {connection}>&-
    wait $sink
    expect_equal "the checksum of $2 bytes" "$(sha1sum </tmp/received)" "$(sha1sum </tmp/sent)"
}

# transfer ALGORITHM SECONDS [IPERF3 OPTIONS]...: sends with iperf3, and leaves its JSON in $REPORT.
#
# The first $WARM_UP seconds (3) come on top, and don't count. `TO=$RECEIVER6 transfer ...` uses IPv6.
# An empty ALGORITHM leaves the choice to the system. Sets $GOODPUT (Mbit/s), $RETRANSMITTED (%)
# and $MEAN_RTT (ms). iperf3 is slow in virtual time, so keep rate times seconds small.
# shellcheck disable=SC2034 # The caller reads the results.
transfer() {
    local algorithm=$1 seconds=$2 port=$((5201 + BASHPID % 20000)) figures
    shift 2
    REPORT=/tmp/iperf3-$port.json
    in_receiver iperf3 --server --one-off --port $port >/dev/null &
    local server=$!
    wait_until is_listening $port
    iperf3 --client "${TO:-$RECEIVER}" --port $port ${algorithm:+--congestion "$algorithm"} --json \
        --time "$seconds" --omit "${WARM_UP:-3}" "$@" >$REPORT || fail "iperf3: $(jq -r .error $REPORT)"
    wait $server
    figures=$(jq -r '.end as $last | ($last.sum_received | .bits_per_second / 1e6),
        ($last.sum_sent.retransmits as $again
            | 100 * $again / ([$again + $last.sum_received.bytes / .start.tcp_mss_default, 1] | max)),
        ([.intervals[].streams[] | select(.omitted | not).rtt] | add / length / 1000)' $REPORT)
    # shellcheck disable=SC2086 # Three numbers.
    read -r GOODPUT RETRANSMITTED MEAN_RTT < <(printf '%.2f %.3f %.2f\n' $figures)
}
