# shellcheck shell=bash
# The clock keeps its rate where the stack does something of its own. Arguments select cases.
. tests/lib/clock.sh

new_rate() {
    policed 100 64000
    traffic new-rate
}

# The stack sizes the send buffer by the segment size that the peer offers, in an `int`.
large_peer_mss() {
    policed 900 250000 rtt=70
    ip -n receiver route change default via 198.51.100.254 advmss 65495
    traffic bulk --seconds 0.3
}

timestamps() {
    policed 20 64000 rtt=2
    traffic two-way
    expect "the segments dropped for an old timestamp" \
        "$(in_receiver nstat -asz TcpExtPAWSEstab | awk '/PAWS/ { print $2 }')" == 0
}

small_gso_limit() {
    policed 200 250000
    ip link set port gso_max_size 16384
    nft 'table ip own { chain output { type filter hook output priority 0;
        meta length > 16384 counter; meta length > 14000 counter; }; }'
    traffic bulk --flows 2 --seconds 0.5
    local counts
    mapfile -t counts < <(nft list table ip own | grep -oP 'counter packets \K[0-9]+')
    expect "the buffers over the device's limit" "${counts[0]}" == 0
    expect "the buffers near it" "${counts[1]}" '>' 100
    nft delete table ip own
}

fast_open_server() {
    policed 20 64000 rtt=100
    sysctl -q net.ipv4.tcp_fastopen=$((0x607))
    in_receiver sysctl -q net.ipv4.tcp_fastopen=$((0x607))
    traffic fast-open
    no_drops
    sysctl -q net.ipv4.tcp_fastopen=1
}

mptcp_fallback() {
    policed 20 64000
    traffic bulk --mptcp --seconds 3
    no_drops
}

# A probe that waits for room in the congestion window would pause the flow for a round trip.
mtu_probing() {
    policed 200 250000 rtt=100
    tc qdisc replace dev port root fq
    sysctl -q net.ipv4.tcp_mtu_probing=2
    traffic bulk --warm-up 0.16 --seconds 0.4 --least 97
    sysctl -q net.ipv4.tcp_mtu_probing=0
}

[ $# -gt 0 ] || set -- new_rate large_peer_mss timestamps small_gso_limit fast_open_server mptcp_fallback mtu_probing
run_cases "$@"
