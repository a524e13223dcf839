# shellcheck shell=bash
# What the sender's own host adds to a flow doesn't take it outside the contract.
. tests/lib/streams.sh

# expect_contract CIR CBS PAYLOAD [STREAM OPTION]...: the whole rate from the start, and no drop.
expect_contract() {
    insmod "$ESTP_KO" cir="$1" cbs="$2"
    streams_start "${@:4}"
    streams_measure 0.5
    expect "the goodput" "$GOODPUT" '>=' "$(awk "BEGIN { print 0.985 * $1 * $3 / 1518 }")"
    expect "the policer's drops" "$(line_drops)" == 0
    streams_finish
    wait_until rmmod estp
}

# Each MPTCP segment has an option that the stack's own header length leaves out.
line_up rate=500 cbs=250000 rtt=10
expect_contract 500 250000 1424 --mptcp

# fq claims a socket's pacing, and the stack then sends several buffers at once.
ALGORITHMS=(estp estp estp estp)
line_set rate=100 cbs=25000
tc qdisc replace dev port root fq
expect_contract 100 25000 1448
