# shellcheck shell=bash
# What --save did holds after the module is loaded again, and after the network restarts.
. tests/lib/ctl.sh

FILE=/etc/estp/contracts.toml
listed() { estpctl status --json --interval 10ms | jq -c '[.contracts[] | "\(.name // .prefix) \(.cir_mbit + 0)"]'; }
boot() {
    rmmod estp
    insmod "$ESTP_KO" "$@"
    estpctl apply $FILE
}
routes_to() {
    sleep 2
    expect_match "the route to $1" "$(ip route get "$1" | xargs)" "$2"
}

line_up rtt=10
insmod "$ESTP_KO" cir=9

echo "== set and del"
estpctl contract set uplink dev port cir 8M --save
echo '# Order 4711' >>$FILE
chmod 640 $FILE
estpctl contract set paris to 198.51.100.0/24,2001:db8:2::/48 cir 4M --route --save
estpctl contract set 10.0.0.0/8 cir 1M --save >/dev/null
estpctl contract set 10.1.0.0/16 cir 2M >/dev/null
estpctl contract set paris cir 5M --save >/dev/null
estpctl contract del 10.0.0.0/8 --save
estpctl contract del default --save
cat $FILE
boot cir=9
expect_equal "the contracts after a boot" "$(listed)" '["default 0","paris 5","uplink 8"]'
expect_match "the comment" "$(<$FILE)" '^# Order 4711$'
expect_equal "the file's mode" "$(stat -c %a $FILE)" 640

echo "== Both or neither"
estpctl contract set unsaved to 10.2.0.0/16 cir 1M >/dev/null
before=$(listed && cat $FILE)
expect_failure 'nothing has changed.*within unsaved' estpctl contract set 10.3.0.0/16 cir 1M within unsaved --save
expect_failure 'two contracts' estpctl contract set 10.2.0.0/16 cir 1M --save
expect_failure 'nothing has changed.*denied' as_nobody estpctl contract set 10.3.0.0/16 cir 1M --save
mkdir /tmp/full
mount -t tmpfs -o size=4k none /tmp/full
cp $FILE /tmp/full/
expect_failure 'nothing has changed.*No space' estpctl contract set 10.3.0.0/16 cir 1M --save --file /tmp/full/contracts.toml
cmp $FILE /tmp/full/contracts.toml
expect_equal "the contracts and the file" "$(listed && cat $FILE)" "$before"
expect_equal "the folders" "$(find /etc/estp /tmp/full -type f | wc -l)" 2

echo "== Several at once"
for network in 1 2 3 4 5 6; do estpctl contract set 10.9.$network.0/24 cir 1M --save >/dev/null & done
wait
expect_equal "those that were saved" "$(grep -c '10\.9\.' $FILE)" 6

echo "== The network restarts"
estpctl routes --watch >/tmp/ran 2>&1 &
watcher=$!
ip link set port down
sleep 1
ip link set port up
ip address add 2001:db8:1::1/64 dev port nodad
ip route add default via 192.0.2.254
ip route add default via 2001:db8:1::fe
routes_to $RECEIVER 'via 192.0.2.254 .*congctl estp'
routes_to $RECEIVER6 'via 2001:db8:1::fe .*congctl estp'
expect_equal "other traffic" "$(ip route get 203.0.113.1 | grep -c congctl || true)" 0

echo "== The gateway changes"
ip route replace default via 192.0.2.253
routes_to $RECEIVER 'via 192.0.2.253 .*congctl estp'
ip route add 198.51.0.0/16 via 192.0.2.252 metric 50
routes_to $RECEIVER 'via 192.0.2.252 .*congctl estp'
before=$(</tmp/ran)
ip route add 203.0.113.0/24 via 192.0.2.254
sleep 3
expect_equal "what it ran for a change that is none of ours" "$(</tmp/ran)" "$before"
estpctl contract del paris --save
expect_equal "the routes after del" "$({ ip route && ip -6 route; } | grep -c congctl || true)" 0

echo "== A device that comes later"
estpctl contract set tunnel dev late0 cir 1M --route --save
ip link add late0 up type veth
ip link set veth0 up
ip address add 10.7.0.1/24 dev late0
routes_to 10.7.0.2 'dev late0 .*congctl estp'
kill $watcher
cat /tmp/ran
