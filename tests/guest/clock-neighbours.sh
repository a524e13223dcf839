# shellcheck shell=bash
# No connection can stall the controller, hold more than its share, or take more memory than with CUBIC.
# Arguments select cases. ESTP_MIXED_SEEDS lists the seeds of `mixed`.
. tests/lib/clock.sh

rate_limited() {
    policed 100 64000
    traffic rate-limited
}

never_read() {
    policed 1000 250000
    sysctl -q net.ipv4.tcp_wmem='4096 16384 134217728'
    in_receiver sysctl -q net.ipv4.tcp_rmem='4096 131072 6291456'
    traffic never-read
}

lossy_peer() {
    policed 20 64000
    traffic lossy-peer
}

reset() {
    policed 100 64000
    traffic reset
}

mixed() {
    local seed
    nft 'table ip own { chain output { type filter hook output priority 0; ip ttl 103 drop; }; }'
    for seed in ${ESTP_MIXED_SEEDS:-1 4}; do
        policed 20 64000
        tc -n receiver qdisc replace dev port root fq flow_limit 10000
        traffic mixed "$seed"
    done
    nft delete table ip own
}

[ $# -gt 0 ] || set -- rate_limited never_read lossy_peer reset mixed
run_cases "$@"
