# shellcheck shell=bash
# guest-options: --cpus 1
# The testbed between two hosts on Debian's kernel, which loads modules as a run needs them.
# This guest runs in real time, so tests/guest/hosts.sh checks the figures.
. tests/lib/sshd.sh

cat >line.toml <<'END'
algorithms = ["estp_classic"]
duration = "5min"
flows = [{ size = "300kB" }]
contract = { cir = "2Mbit", cbs = "15kB" }
path = { rtt = "40ms", loss_every = 30 }
END
emulated=("${TESTBED[@]}" line.toml --sender sender --module "$ESTP_KO")
plain_port
# This test's own questions would load these.
modprobe --all tcp_diag act_police act_gact
note_state

"${emulated[@]}" --out emulated
expect_put_back "an emulated line"
# The bucket holds 15 kB, and the policer passes 238 kB of payload a second.
expect "the time for 300 kB" "$(figure emulated completion_s)" '>' 1.1
expect "the retransmitted share" "$(figure emulated retransmit_pct)" '>' 2
expect_match "the window's plot" "$(<emulated/plots/run-000000-window.svg)" CWND_MIN

# In a process group of its own, like a command at a terminal, which Ctrl-C signals as a whole.
set -m
"${emulated[@]}" --set flows.1.size=1GB --out interrupted 2>said &
set +m
until is_sending; do
    kill -0 $! || fail "the run ended: $(<said)"
    sleep 2
done
! is_put_back || fail "a run in progress changes nothing that this test can see"
kill -INT -- -$!
! wait $! || fail "an interrupted run succeeded"
expect_match "the message after Ctrl-C" "$(<said)" interrupted
expect_put_back Ctrl-C

line_set rate=2 cbs=15000 rtt=20
insmod "$ESTP_KO"
note_state
"${TESTBED[@]}" line.toml --sender sender --bare --set algorithms=estp --out bare
expect_put_back "a bare line"
expect "the time for 300 kB" "$(figure bare completion_s)" '>' 1.1
expect_match "the page" "$(<bare/report.html)" 'from sender to receiver on the bare line'
