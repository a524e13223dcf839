# shellcheck shell=bash
# The testbed between two hosts in virtual time, where its figures are exact.
. tests/lib/sshd.sh

# expect_near WHAT VALUE WANTED PERCENT
expect_near() {
    expect "$1" "$2" '>=' "$(awk "BEGIN { print $3 * (1 - $4 / 100) }")"
    expect "$1" "$2" '<=' "$(awk "BEGIN { print $3 * (1 + $4 / 100) }")"
}

# Every name that a user chooses holds a command, which must never run.
name="it's \$(touch ran); \`touch ran\`"
cp "$ESTP_KO" "$name.ko"
cat >"$name.toml" <<'END'
algorithms = ["estp_adaptive"]
duration = "8s"
warmup = "2s"
module.tau = 100
path = { rtt = "50ms", loss_every = 100 }
tcp = { ack_each_segment = true, initial_window = 1 }
trace.interval = "25ms"
sysctl.tcp_frto = "0"
cases = [{ name = "$(touch ran)" }]
END
bravo=("${TESTBED[@]}" "$name.toml" --module "/tmp/$name.ko")

expect_failure 'qdisc of its own \(tbf\).*--bare' "${bravo[@]}" --sender sender --out refused
plain_port
note_state
expect_failure 'cannot get a root shell' "${bravo[@]}" --sender='-oProxyCommand=touch ran' --out refused
expect_failure 'both sender and receiver' "${bravo[@]}" --sender receiver --out refused

# Bravo's sawtooth: a loss keeps 1/map(100) = 0.729 of the window, which regains a segment each round.
"${bravo[@]}" --sender sender --out "$name"
expect_put_back "an emulated line"
expect_equal "the reason to doubt the run" "$(jq '.runs[0].invalid' "$name/summary.json")" null
expect_near "the RTT" "$(figure "$name" mean_rtt_ms)" 50 1
expect "the retransmitted share" "$(figure "$name" retransmit_pct)" '>=' 0.9
expect_near "the intended decrease" "$(figure "$name" decrease_intended)" 0.729 1
expect_near "the slope" "$(figure "$name" slope)" 1 10
segments=$(jq -n "$(figure "$name" goodput_mbit) * 1e6 * 6 / 8 / 1448")
expect_near "the loss events caught" "$(figure "$name" loss_events)" "$(jq -n "$segments / 100")" 10
expect_equal "the commands that a name ran" "$(ls /tmp/ran /root/ran 2>/dev/null || true)" ''

cat >mixed.toml <<'END'
duration = "4s"
contract = { cir = "4Mbit", cbs = "15kB" }
path.rtt = "20ms"
changes = [{ at = "3s", path.blackout = true }]
flows = [
    { algorithm = "estp", stop = "2s" },
    { algorithm = "reno", ip = 6, rtt = "60ms", start = "2s", rate = "1Mbit" },
]
END
mixed=("${TESTBED[@]}" mixed.toml --module "$ESTP_KO" --address "$RECEIVER" --address "$RECEIVER6")
"${mixed[@]}" --sender sender --out mixed
expect_put_back "flows of both IP versions"
of() { jq ".runs[0].by_algorithm.$1" mixed/summary.json; }
expect_near "estp's goodput" "$(of estp.goodput_mbit)" 3.816 4
expect_near "the application's goodput, with half its time blacked out" "$(of reno.goodput_mbit)" 0.5 25
expect_near "a flow's own RTT" "$(of reno.mean_rtt_ms)" 60 5
expect_match "the page" "$(<mixed/report.html)" 'from sender to receiver on the emulated line'

"${bravo[@]}" --sender sender --set duration=1h --out killed &
wait_until is_sending
# The kernel lets go of a deleted filter's action a little later. This filter makes that a second.
loss=$(in_receiver tc actions list action gact | awk '$1 == "index" && $2 > 1e9 { print $2 }')
in_receiver tc qdisc add dev lo clsact
in_receiver tc filter add dev lo ingress matchall action gact index "$loss"
kill -KILL $!
sleep 1
in_receiver tc qdisc delete dev lo clsact
sleep 3
expect_put_back "the testbed's death"

# The line's first step fails, so none of its qdiscs and actions is there to remove.
in_receiver ip link add estp-path type dummy
! "${mixed[@]}" --sender sender --out halfway 2>said || fail "a line was built on another's device"
expect_match "the failed set-up" "$(<said)" 'File exists'
expect_equal "the steps said to be left undone" "$(grep 'left undone' said || true)" ''
expect_put_back "a failed set-up"

line_set rate=2 cbs=15000 rtt=20
insmod "$ESTP_KO"
note_state
cat >bare.toml <<'END'
algorithms = ["estp"]
flows = [{ size = "500kB" }]
contract = { cir = "2Mbit", cbs = "15kB" }
path.rtt = "1ms"
END
"${TESTBED[@]}" bare.toml --sender sender-noexec --bare --out bare 2>said
expect_put_back "a bare line"
expect_equal "the contracts left" "$(estpctl status --json --interval 10ms | jq '.contracts | length')" 0
expect_match "the note on the traces" "$(<said)" 'lack loss events.*Permission denied'
expect_equal "the bytes delivered" "$(jq '.flows[0].counters.delivered_bytes' bare/runs/*.json)" 500000
expect_near "the share of the limit" "$(figure bare limit_pct)" 100 5
expect_near "the RTT that was measured" "$(jq '.runs[0].rtt_ms' bare/summary.json)" 20 2
expect_equal "the columns" "$(head -n1 bare/summary.csv),swept_case" "$(head -n1 "$name/summary.csv")"
