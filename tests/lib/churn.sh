# shellcheck shell=bash
# Connections, contracts, namespaces and the module itself, coming and going at once.
# Includes check.sh.
# shellcheck source=tests/lib/check.sh
. "$(dirname "${BASH_SOURCE[0]}")/check.sh"

PEER=192.0.2.2
SEED=${ESTP_CHURN_SEED:-0}
# Between two changes of a contract. In real time, starting estpctl takes long enough.
pause() { [ "$ESTP_GUEST" = stock ] || sleep 0.02; }

# One cable to the namespace "peer", with a short delay so that handshakes take time.
churn_up() {
    ulimit -n 65536
    ip netns add peer
    ip link add port type veth peer port netns peer
    ip -batch - <<END
address add 192.0.2.1/24 dev port
link set port up
END
    ip -n peer -batch - <<END
address add $PEER/24 dev port
link set port up
END
    tc qdisc add dev port root netem delay 500us limit 100000
    # Only data is lost, because a lost SYN would only make a thread wait.
    ip netns exec peer nft "table ip churn { chain input { type filter hook input priority 0;
        meta length > 200 numgen random mod 100 < 2 drop; }; }"
    # This loads inet_diag, without which ss would quietly read /proc, and kill nothing.
    ss -Htn >/dev/null
    # The kernel shall not go looking for an algorithm that is unloaded.
    sysctl -q kernel.modprobe=

    insmod "$ESTP_KO"
    ALGORITHMS=cubic,reno,estp,estp,estp,$(grep -o 'estp\w*' /proc/sys/net/ipv4/tcp_available_congestion_control | paste -sd,)
    rmmod estp
}

# Retunes a line, lays another over it, retunes that, and takes one or both away.
change_contracts() {
    local cir=$((200 + ($1 * 7919 + SEED) % 800))
    pause && estpctl contract set default cir "${cir}Mbit" excess 100Mbit
    pause && estpctl contract set 192.0.2.0/24 cir "${cir}Mbit" cbs 16kB
    pause && estpctl contract set 192.0.2.0/24 cir 50Mbit
    pause && estpctl contract del 192.0.2.0/24
    if (($1 % 2)); then pause && estpctl contract del default; fi
} >/dev/null

# A namespace that inherits estp, and goes away with connections that are still closing.
visit() {
    local network=10.0.$(($1 % 256))
    unshare --net bash -ec "
        echo 1 >/proc/sys/net/ipv4/tcp_orphan_retries
        ip link add port type veth peer visitor$1 netns peer
        ip -batch - <<<'address add $network.1/24 dev port
            link set port up'
        ip -n peer -batch - <<<'address add $network.2/24 dev visitor$1
            link set visitor$1 up'
        estp-stress churn peer $network.2 --connections 20 --threads 1 --seed $1 --algorithms $ALGORITHMS
        ip link delete port" >/dev/null
}

# These read each socket and each line without their locks, or against the packet path.
inspect() {
    for _ in {1..5}; do
        pause && estpctl flows --json --interval 10ms | jq -r '"dumped \(.flows | length)"' >>/tmp/counts
    done
    estpctl status --json --interval 10ms >/dev/null
}

# Sums a field over the lines.
line_total() { estpctl status --json --interval 10ms | jq "[.contracts[].$1] | add"; }

# Sockets that have lost their peer would go on trying for minutes.
abort_connections() {
    ss -HKtn state connected exclude time-wait >/dev/null
    ss -N peer -HKtn state connected exclude time-wait >/dev/null
}

is_unused() { [ "$(</sys/module/estp/refcnt)" = 0 ]; }

expect_nothing_left() {
    abort_connections
    wait_until is_unused
    expect "the flows left" "$(line_total flows)" == 0
    expect "the shares left" "$(line_total waiting)" == 0
    rmmod estp
}

# churn ROUNDS CONNECTIONS: so many in each round, beside one of each disturbance.
churn() {
    local round disturbance job jobs what total=$(($1 * $2))
    echo "== $total connections"
    insmod "$ESTP_KO" cir=500
    # This line stays throughout, so it would show a flow or a share that was not given back.
    estpctl contract set 10.0.0.0/8 cir 100Mbit >/dev/null
    sysctl -q net.ipv4.tcp_congestion_control=estp
    : >/tmp/counts
    for ((round = 1; round <= $1; round++)); do
        jobs=()
        for disturbance in change_contracts visit inspect; do
            # In an odd round the default contract goes, so end with an even one.
            $disturbance $(($1 - round)) &
            jobs+=($!)
        done
        estp-stress churn peer $PEER --connections "$2" --seed $((SEED * $1 + round)) --algorithms "$ALGORITHMS" >>/tmp/counts
        for job in "${jobs[@]}"; do wait "$job"; done
        echo "$((round * $2)) of $total"
    done

    expect "the connections opened" "$(churn_count opened)" == $total
    expect "the algorithms refused" "$(churn_count unavailable)" == 0
    for what in switched inspected written closed reset disconnected reused; do
        expect "the sockets $what" "$(churn_count $what)" '>' $((total / 20))
    done
    expect "the sockets that inet_diag dumped" "$(churn_count dumped)" '>' 0
    sysctl -q net.ipv4.tcp_congestion_control=cubic
    expect_nothing_left
}

churn_count() { awk -v what="$1" '$1 == what { sum += $2 } END { print sum + 0 }' /tmp/counts; }

# crowd CONNECTIONS
crowd() {
    echo "== $1 connections at once"
    insmod "$ESTP_KO" cir=20
    estp-stress crowd peer $PEER --connections "$1" --algorithm estp -- \
        bash -c 'estpctl status --json --interval 10ms >/tmp/status; rmmod estp 2>/tmp/refusal; true'
    expect "the flows at once" "$(jq '[.contracts[].flows] | add' /tmp/status)" == "$1"
    expect_match "rmmod's refusal" "$(</tmp/refusal)" 'in use'
    expect_nothing_left
}

# reload TIMES: each while a few connections choose the module's algorithms.
reload() {
    local load traffic refusal refusals=0
    echo "== $1 loads and unloads"
    : >/tmp/counts
    for ((load = 0; load < $1; load++)); do
        # The connections meet the load in every other round, and else only the unload.
        if ((load % 2)); then insmod "$ESTP_KO" cir=100; fi
        estp-stress churn peer $PEER --connections 6 --threads 2 --seed $load --algorithms "$ALGORITHMS" >>/tmp/counts &
        traffic=$!
        if ((load % 2 == 0)); then insmod "$ESTP_KO" cir=100; fi
        if ((load % 4 > 1)); then sleep 0.002; fi
        until refusal=$(rmmod estp 2>&1); do
            # rmmod looks at the count first, and the kernel looks again.
            [[ $refusal =~ in\ use|temporarily\ unavailable ]] || fail "$refusal"
            ((++refusals))
            wait_until is_unused
        done
        wait $traffic
        if ((load % 20 == 19)); then echo "$((load + 1)) of $1"; fi
    done
    echo "rmmod found the module in use $refusals times"
    expect "the switches" "$(churn_count switched)" '>' 0
    expect_equal "the algorithms left" "$(sed -n /estp/p /proc/sys/net/ipv4/tcp_available_congestion_control)" ''
}
