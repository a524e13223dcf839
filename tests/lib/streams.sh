# shellcheck shell=bash
# Endless transfers over the line, one for each of $ALGORITHMS, and ways to disturb them.
# Includes line.sh.
# shellcheck source=tests/lib/line.sh
. "$(dirname "${BASH_SOURCE[0]}")/line.sh"

ALGORITHMS=(estp)
FIRST_PORT=6000

# streams_start [OPTION FOR BOTH ENDS]... [-- OPTION FOR THE SENDER...]: see `estp-stress send`.
# shellcheck disable=SC2120 # Most callers need no option.
streams_start() {
    local both=() index address
    while [ $# -gt 0 ] && [ "$1" != -- ]; do both+=("$1") && shift; done
    SENDERS=() RECEIVERS=()
    for index in "${!ALGORITHMS[@]}"; do
        address=$RECEIVER:$((FIRST_PORT + index))
        ip netns exec receiver estp-stress receive "$address" "${both[@]}" >"/tmp/received-$index" &
        RECEIVERS+=($!)
        sleep 0.1
        estp-stress send "$address" --algorithm "${ALGORITHMS[index]}" "${both[@]}" "${@:2}" >"/tmp/sent-$index" &
        SENDERS+=($!)
    done
    sleep 1
}

# Ends the transfers. Each must have arrived whole.
streams_finish() {
    local index
    kill "${SENDERS[@]}"
    for index in "${!ALGORITHMS[@]}"; do
        wait "${SENDERS[index]}"
        wait "${RECEIVERS[index]}"
        expect_equal "the checksum with ${ALGORITHMS[index]}" "$(<"/tmp/received-$index")" "$(<"/tmp/sent-$index")"
    done
}

# Prints the time, and then the bytes that each receiver has got in order.
# Under QEMU a reading takes time, and the clock can leap in it, so the quickest of three counts.
streams_progress() {
    local began sockets took quickest=$((1 << 62)) reading now
    for _ in 1 2 3; do
        began=$EPOCHREALTIME
        sockets=$(ss -N receiver -HOtni state established)
        took=$((${EPOCHREALTIME/./} - ${began/./}))
        if ((took < quickest)); then quickest=$took reading=$sockets now=$began; fi
    done
    awk -v now="$now" -v first=$FIRST_PORT -v n=${#ALGORITHMS[@]} <<<"$reading" '
        match($0, /:([0-9]+) .*bytes_received:([0-9]+)/, field) { bytes[field[1] - first] += field[2] }
        END { printf "%s", now; for (i = 0; i < n; i++) printf " %d", bytes[i]; print "" }'
}

# streams_measure SECONDS: sets $GOODPUT, the sum in Mbit/s, and $SLOWEST, that of the slowest.
# shellcheck disable=SC2034 # The caller reads the results.
streams_measure() {
    read -r GOODPUT SLOWEST < <({ streams_progress && sleep "$1" && streams_progress; } | awk '
        NR == 1 { split($0, before) }
        NR == 2 {
            for (i = 2; i <= NF; i++) {
                sum += rate = ($i - before[i]) * 8e-6 / ($1 - before[1])
                if (i == 2 || rate < slowest) slowest = rate
            }
            printf "%.3f %.3f\n", sum, slowest
        }')
}

# sender_field NAME: a figure of `ss -ti` for the first transfer.
sender_field() { ss -Htni state established dport $FIRST_PORT | grep -oPm1 "\\b$1[: ]\\K[0-9.]+"; }

# counted NAME: how far a counter has risen since the last `nstat -n`.
counted() { nstat -sz "$1" | awk -v name="$1" '$1 == name { print $2 }'; }

# forwarding [RULE]...: the nftables rules for what the router forwards, in place of the last ones.
forwarding() {
    local IFS=';'
    in_router nft "flush ruleset; table ip line { chain forward { type filter hook forward priority 0; $*${1:+;} }; }"
}

# The packets of the first rule with a counter.
forwarding_count() { in_router nft list ruleset | grep -oPm1 'counter packets \K[0-9]+'; }

# netem lan|wan OPTION...: changes the path of the ACKs or of the data, until the next line_set.
netem() { tc -n router qdisc change dev "$1" root handle 1: netem limit 1000000 "${@:2}"; }
