# shellcheck shell=bash
# Contracts for a site hold what they cover: names, devices, none and within.
. tests/lib/ctl.sh

named() { estpctl status --json | jq -r --arg name "$1" ".contracts[] | select(.name == \$name) | $2"; }
listed() { estpctl apply --dry-run - <<<'version = 1'; }
# sends WHAT MBIT: the frames that leave the port in the second after the next.
sends() {
    sleep 1
    expect_near "the rate $1" "$(port_rate)" "$2" 3
}

line_up rtt=20 port=30
insmod "$ESTP_KO"
sysctl -q net.ipv4.tcp_congestion_control=estp
sink receiver

echo "== One contract for a site's two families"
ctl set paris to 198.51.100.0/24,2001:db8:2::/48 cir 4M
bulk $RECEIVER
bulk "[$RECEIVER6]"
sends "of both" 4
expect_equal "its flows" "$(named paris .flows)" 2
ctl set paris cir 6M
sends "with new terms alone" 6
expect_equal "the contract of each flow" "$(flow .contract | xargs)" "paris paris"

ctl set uplink dev port cir 5M

echo "== Refusals"
before=$(listed)
expect_failure 'within uplnk, and no contract has that name.*uplink' estpctl contract set 10.0.0.0/8 cir 1M within uplnk
expect_failure '198.51.100.0/24 would be in two contracts' estpctl contract set 198.51.100.0/24 cir 1M
expect_failure 'port would be in two contracts' estpctl contract set other dev port cir 1M
expect_failure 'belongs to paris' estpctl contract del 198.51.100.0/24
expect_failure 'not a prefix, nor the name of a contract' estpctl contract set defualt cir 1M
expect_equal "the contracts after them" "$(listed)" "$before"
ctl del paris

echo "== The longest prefix, then the device, then the default"
ctl set default cir 1M
ctl set uplink cir 3M
sends "by the device" 3
expect_equal "the contract of each flow" "$(flow .contract | xargs)" "uplink uplink"
ctl set 0.0.0.0/0 cir 2M
sends "with a prefix for one of two" 5
ctl del 0.0.0.0/0
ctl del uplink
in_receiver estpctl contract set theirs dev port cir 9M >/dev/null
sends "beside another namespace's device of that name" 1
stop_sending

echo "== A container under the default"
ip netns add box
ip link add docker0 type veth peer eth0 netns box
line_host env docker0 172.17.0.1 fd00::1
in_box() { ip netns exec box "$@"; }
line_host in_box eth0 172.17.0.2 fd00::2
tc qdisc add dev docker0 root tbf rate 20mbit burst 3000 limit 30000
sink box
bulk 172.17.0.2
sleep 1
expect_near "its goodput" "$(flow .goodput_mbit)" 0.95 5
cure=$(estpctl doctor --json | jq -r '.findings[] | select(.check == "local" and .level == "problem").commands[]' || true)
expect_equal "doctor's cure" "$cure" "estpctl contract set 172.17.0.0/24 none"
$cure
sleep 1
expect "its goodput then" "$(flow .goodput_mbit)" '>' 15
estpctl doctor
stop_sending

echo "== Names stay text"
# shellcheck disable=SC1003,SC2016 # No shell may expand it.
name='$(a) "é\'\''{}'
ctl set "$name" to 10.1.0.0/16 cir 1M
estpctl status --prometheus >/tmp/metrics
promtool check metrics </tmp/metrics
expect_equal "a metric" "$(grep '^estp_contract_flows{name="\$' /tmp/metrics)" "estp_contract_flows{name=\"\$(a) \\\"é\\\\'{}\"} 0"
eval "ctl set $(listed | sed -n 's/^remove  \(.*10.1.0.0\/16\).*/\1/p') cir 2M"
expect_equal "the contract that a printed command set" "$(named "$name" .cir_mbit+0)" 2

echo "== A name with more prefixes than a message of a dump holds"
{ echo '[[contract]]' && echo 'name = "many"' && echo 'cir = "2M"' && echo 'prefix = [' &&
    seq -f '"2001:db8:f:%g::/64",' 9999 && echo "'$RECEIVER']"; } | estpctl apply - >/dev/null
expect_equal "its prefixes" "$(named many '.prefixes | length')" 10000
bulk $RECEIVER
sends "to one of them" 2
stop_sending
