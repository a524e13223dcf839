# shellcheck shell=bash
# The probe measures real policers, tells shapers from them, and is no use to a stranger.
. tests/lib/ctl.sh

field() { jq -r ".$1" /tmp/probe.json; }
# probe KIND [OPTIONS]...
probe() {
    sleep 3
    as_nobody estpctl probe "${TO:-$RECEIVER}" --json "${@:2}" | tee /tmp/probe.json
    expect_equal "the kind of line" "$(field kind)" "$1"
    expect "the seconds" "$(field seconds)" '<' 30
}
# policer MBIT BYTES [LINE SETTINGS]...
policer() {
    line_set rate="$1" cbs="$2" shaper= loss=0 overhead=18 port=1000 "${@:3}"
    probe policer --overhead "${LINE[overhead]}"
    expect_near "the rate" "$(field rate_mbit)" "$1" 2
    expect_near "the burst" "$(field burst_bytes)" "$2" 15
}
shaper() {
    line_set rate= shaper="$1" queue="$2" loss=0 overhead=18 port=1000 "${@:3}"
    probe shaper
    expect_near "the rate" "$(field rate_mbit)" "$1" 2
}
port_bytes() { ip -j -s link show port | jq ".[0].stats64.$1.bytes"; }

line_up rtt=10
echo "== No peer"
expect_failure 'no listener at .*estpctl probe --listen' estpctl probe $RECEIVER
line_set loss=100
before=$(port_bytes tx)
expect_failure 'no listener at .*estpctl probe --listen' estpctl probe $RECEIVER
expect "the bytes sent without leave" $(($(port_bytes tx) - before)) '<' 12000
line_set loss=0

ip netns exec receiver estpctl probe --listen >/dev/null &
sleep 1

echo "== A stranger"
answered=0
for kind in 1 2 3 4 5 6 7 8 9; do
    for length in 15 16 24 600; do
        { printf 'ESTP\0\1\0%b' "\\x0$kind" && head -c $((length - 8)) /dev/zero; } >/tmp/datagram
        answer=$(socat - UDP:$RECEIVER:7478 </tmp/datagram | wc -c)
        [ "$answer" -le $length ] || fail "$length bytes of kind $kind got $answer"
        answered=$((answered + (answer > 0)))
    done
done
expect_equal "the datagrams that got an answer, which are the greetings" $answered 3

echo "== Policers"
policer 2 15000 rtt=200
policer 10 1600 rtt=2
policer 3 1000000 rtt=30
TO=$RECEIVER6 policer 37 64000 rtt=70 overhead=38
policer 15 100000 rtt=20 loss=1
policer 80 30000 rtt=10 port=100
policer 5 30000 rtt=10 overhead=400
policer 8 16000 rtt=40

echo "== The command that it prints fills the line"
insmod "$ESTP_KO"
$(field command) --route
send $RECEIVER
sleep 3
expect_near "the goodput" "$(flow .goodput_mbit)" 7.63 2
expect "the retransmissions" "$(contract $RECEIVER/32 .retransmitted_segments)" '<=' 5
stop_sending

echo "== Shapers"
shaper 5 20 rtt=50
shaper 30 1000 rtt=10

echo "== Neither, and the bound on the rate"
line_set shaper= loss=0.5
before=$(port_bytes tx)
probe neither --max-rate 20M
expect "the Mbit/s sent" "$(jq "($(port_bytes tx) - $before) * 8e-6 / .seconds" /tmp/probe.json)" '<=' 20
expect_equal "a command" "$(field command)" null

echo "== A bucket that only a long run empties"
line_set loss=0 rate=2 cbs=12000000
probe neither --max-rate 20M
expect "the depth ruled out" "$(field ruled_out_burst_bytes)" '>' 2000000
expect "the depth ruled out" "$(field ruled_out_burst_bytes)" '<' 12000000
line_set
probe policer --max-rate 20M --long
expect_near "its rate" "$(field rate_mbit)" 2 2
expect_near "its burst" "$(field burst_bytes)" 12000000 15
line_set rate=

echo "== A silent address, and then a line that fails: the 30 s cover both"
printf '%s far-end\n' $RECEIVER6 $RECEIVER >>/etc/hosts
expect_match "the name's first address" "$(getent ahosts far-end | head -n1)" "^$RECEIVER6 "
in_router ip route add blackhole $RECEIVER6
sleep 3
before=$SECONDS
(sleep 6 && line_set loss=100) &
expect_failure 'stopped answering.*the line is up' estpctl probe far-end --max-rate 20M
expect "the seconds" $((SECONDS - before)) '<=' 31
line_set loss=0

echo "== One probe, which is interrupted"
expect_failure 'not an address of this host' estpctl probe --listen --bind $RECEIVER
in_receiver timeout 20 estpctl probe --listen --once --port 7479 >/dev/null &
listener=$!
sleep 1
expect_failure '^Probing' timeout 1 estpctl probe $RECEIVER --port 7479 --max-rate 20M
wait $listener || fail "the listener still waits for a prober that has gone"
line_down
