# shellcheck shell=bash
# status, flows and doctor name each thing that holds a line back, and doctor's cures fill it.
. tests/lib/ctl.sh

SITE=198.51.100.0/24
# diagnose CHECKS: doctor finds just these problems, and its exit status says so.
diagnose() {
    local status=0
    estpctl doctor --json "${@:2}" >/tmp/doctor.json || status=$?
    jq -r '.findings[] | select(.level != "ok") | "\(.level): \(.cause)"' /tmp/doctor.json
    expect_equal "the problems" "$(jq -r '[.findings[] | select(.level == "problem").check] | join(" ")' /tmp/doctor.json)" "$1"
    expect_equal "the exit status" $status $((${#1} > 0))
}
cure() { jq -r '.findings[] | select(.level == "problem").commands[]' /tmp/doctor.json | "${@:-env}" sh -e; }
says() { expect_match "doctor" "$(jq -r '.findings[] | .cause, .cure' /tmp/doctor.json)" "$1"; }
# again [OPTIONS]...: a new connection, after it has settled.
again() {
    stop_sending
    send $RECEIVER "$@"
    sleep 3
}
limit_is() { expect_equal "the flow's limit" "$(flow .limit)" "$1"; }
is_full() {
    diagnose ""
    says "the line is full"
}

line_up rtt=100 rate=10 cbs=30000 port=100
diagnose module
says 'modprobe|Install'
insmod "$ESTP_KO"
diagnose contract
estpctl contract set $SITE cir 10M cbs 30kB >/dev/null

echo "== A route that doesn't select estp"
diagnose route
expect_failure '^ +ip route replace .* congctl estp$' estpctl doctor
send $RECEIVER
cure
sleep 2
diagnose algorithm
again
is_full

echo "== status and flows on a full line"
estpctl status
estpctl flows
expect_near "status's rate" "$(contract $SITE .rate_mbit)" 10 2
expect_equal "its other figures" "$(contract $SITE '[.flows, .retransmit_pct + 0, .breaker] | join(" ")')" "1 0 closed"
limit_is cir
# 10 Mbit/s for 100 ms are 82 frames.
for field in window cwnd_min cwnd_max; do expect_near "$field" "$(flow .$field)" 82 3; done
expect_equal "the lines of --watch" "$(estpctl status --watch --json | head -n3 | jq -s length)" 3
estpctl status --prometheus >/tmp/metrics
promtool check metrics </tmp/metrics
expect_match "a metric" "$(</tmp/metrics)" '^estp_contract_cir_bytes_per_second\{prefix="198.51.100.0/24"\} 1250000$'

echo "== The ceiling, and losses above the cir"
estpctl contract set $SITE cir 8M eir 9M cbs 30kB >/dev/null
sleep 3
limit_is ceiling
line_set loss=1
estpctl contract set $SITE cir 4M eir 50M cbs 30kB >/dev/null
sleep 5
estpctl flows
expect "alpha" "$(flow .alpha)" '>' 0
expect "the table's index" "$(flow .index)" '<=' 32
expect "retransmissions" "$(estpctl status --json --interval 5s | jq '.contracts[0].retransmit_pct')" '>' 0.3
line_set loss=0
estpctl contract set $SITE cir 10M cbs 30kB >/dev/null

echo "== Send buffers"
sysctl -q net.ipv4.tcp_wmem='4096 16384 100000'
again
limit_is send_buffer
diagnose send_buffer
says 'tcp_wmem allows 100kB'
stop_sending
diagnose ""
says 'only up to a round trip of 53 ms'
diagnose send_buffer --rtt 100ms
cure
again
is_full
again sndbuf=30000
limit_is send_buffer
diagnose send_buffer
says SO_SNDBUF

echo "== Memory pressure, from megabytes that nobody reads"
stop_sending
sysctl -q net.ipv4.tcp_mem='300 400 500000'
send $RECEIVER "" setsockopt-int=1:33:4000000
kill -STOP "${SENDING[0]}"
sleep 5
expect_failure "tcp_mem='600 800 1000000'" estpctl doctor
expect_failure 'raise that in its initial network namespace' in_receiver estpctl doctor
sysctl -q net.ipv4.tcp_mem='400000 450000 500000'

echo "== The receiver's window"
in_receiver sysctl -q net.ipv4.tcp_rmem='4096 100000 100000'
again
limit_is receiver_window
diagnose receiver_window
# Even where it costs only a twentieth.
estpctl contract set $SITE cir "$(estpctl status --json --interval 5s | jq '.contracts[0].rate_mbit * 1.05')M" >/dev/null
sleep 2
diagnose receiver_window --interval 5s
estpctl contract set $SITE cir 10M cbs 30kB >/dev/null
cure in_receiver
again
is_full
kill -STOP "${SENDING[0]}"
sleep 3
limit_is receiver_window
diagnose receiver_window

echo "== The application"
again setsockopt-int=1:47:250000
limit_is max_pacing_rate
diagnose application
stop_sending
ip netns exec receiver socat -u TCP-LISTEN:5000,reuseaddr OPEN:/dev/null &
wait_until is_listening 5000
exec 3>/dev/tcp/$RECEIVER/5000
limit_is idle
while sleep 0.15; do printf '%5000s' x; done >&3 &
SENDING=("$!")
exec 3>&-
limit_is application
diagnose ""
says 'applications offer only'

echo "== The path"
again
line_set loss=100
sleep 2
limit_is timeouts
diagnose path
line_set loss=0
estpctl contract set $SITE cir 20M cbs 30kB >/dev/null
again
sleep 5
estpctl status
expect_equal "the breaker" "$(contract $SITE .breaker)" floor_lowered
limit_is breaker
diagnose "breaker learned"
says "estpctl probe $RECEIVER"
expect_match "the log" "$(dmesg)" "circuit breaker of $SITE: "
cure
expect_near "the cir of the cure" "$(contract $SITE .cir_mbit)" 10 3
sleep 2
is_full
stop_sending

echo "== A route against the sysctl"
sysctl -q net.ipv4.tcp_congestion_control=estp
ip route delete $SITE
diagnose ""
ip route add 198.51.100.128/25 via 192.0.2.254 congctl bbr
diagnose route
says 'use bbr, not estp'
cure
diagnose ""

echo "== A line that no one window can fill"
sysctl -q net.ipv4.tcp_wmem='4096 16384 2000000000'
estpctl contract set $SITE cir 400G >/dev/null
diagnose "" --rtt 100ms
says 'use several connections'
