# shellcheck shell=bash
# What a contract learns shows in status, JSON and the metrics, and doctor prints the command for it.
. tests/lib/ctl.sh

SITE=198.51.100.0/24
metric() { estpctl status --prometheus --interval 10ms | awk -v name="estp_contract_$1{" 'index($1, name) == 1 { print $2 }'; }
finding() { estpctl doctor --json | jq -r ".findings[] | select(.check == \"$1\") | $2" || true; }
# says COMMAND PATTERN
says() {
    # shellcheck disable=SC2086 # Several words.
    estpctl $1 --interval 200ms >/tmp/said || true
    grep -E "$2" /tmp/said
}
# TCP counts a burst's segments, and IP the burst.
mean_burst() {
    export NSTAT_HISTORY=/tmp/nstat
    nstat -n && sleep 0.2
    nstat -j | jq '.kernel | .TcpOutSegs / .IpOutRequests'
}
is_shared() { [ "$(contract $SITE .shared)" = "$1" ]; }

line_up rtt=30 rate=20 cbs=30000
insmod "$ESTP_KO"
sysctl -q net.ipv4.tcp_congestion_control=estp
sink receiver

echo "== A best-effort service"
ctl set $SITE cir 0 excess 5M ebs 16kB
bulk $RECEIVER
sleep 3
expect_near "its rate" "$(port_rate)" 5 3
expect_equal "its floor and breaker" "$(contract $SITE '"\(.floor_mbit + 0) \(.breaker) \(.ebs_bytes)"')" "0 closed 16000"
estpctl doctor
stop_sending

echo "== The EBS bounds the bursts of the excess"
line_set rate=
ctl set $SITE cir 10M pir 100M cbs 64kB
bulk $RECEIVER
sleep 2
expect "the frames in a burst without one" "$(mean_burst)" '>' 4
ctl set $SITE cir 10M pir 100M cbs 64kB ebs 6.1kB
sleep 2
expect "those with an EBS of four frames" "$(mean_burst)" '<=' 2
expect_near "the rate" "$(contract $SITE .rate_mbit)" 100 3
stop_sending
line_set rate=20

echo "== From cir auto to a contract"
ctl set $SITE cir auto
expect_equal "what it knows at first" "$(contract $SITE .learned_rate_mbit)" null
bulk $RECEIVER
sleep 6
expect_match "status" "$(estpctl status | tee /dev/stderr)" "^$SITE .* auto .* (19|20)\\.[0-9]+Mbit"
cure=$(finding learned '.commands[]')
stop_sending
expect_near "the rate that outlasts the connection" "$(contract $SITE .learned_rate_mbit)" 20 5
expect_near "the same as a metric" "$(metric learned_rate_bytes_per_second)" 2500000 5
expect_match "doctor's command" "$cure" "^estpctl contract set $SITE cir [0-9.]+Mbit"
$cure
line_set rate=20
bulk $RECEIVER
sleep 2
expect_near "the rate under that contract" "$(contract $SITE .rate_mbit)" 20 3
expect "the policer's drops" "$(line_drops)" '<=' 10
stop_sending

echo "== A bucket that nobody stated"
line_set cbs=3200 rate=120
ctl set $SITE cir 120M
bulk $RECEIVER
sleep 2
estpctl status
expect "the burst" "$(metric learned_burst_bytes)" '>' 0
expect_match "doctor's command" "$(finding learned '.commands[]')" "^estpctl contract set $SITE cir 120Mbit cbs [0-9.]+kB$"
stop_sending

echo "== Another sender"
line_set cbs=30000 rate=20
ctl set $SITE cir 20M cbs 30kB
bulk $RECEIVER
sleep 2
expect_equal "alone" "$(metric shared) $(finding sharing .cause)" "0 "
# The module keeps contracts apart, so one for the other family is as good as another host.
ctl set $RECEIVER6 cir 20M cbs 30kB
bulk "[$RECEIVER6]"
sleep 5
wait_until says 'status' "^$SITE .*shared"
wait_until says 'status --prometheus' '^estp_contract_shared.* 1$'
wait_until says doctor "$SITE: another sender is behind the same policer"
expect_equal "the terms that it offers then" "$(grep -c "contract set $SITE" /tmp/said || true)" 0
ctl del $RECEIVER6
kill "${SENDING[1]}"
wait_until is_shared false
stop_sending
