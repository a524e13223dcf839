# shellcheck shell=bash
# A running connection follows its device and its route from one contract to another.
. tests/lib/ctl.sh

# vlan NAME: a second way to the router, which the data then takes.
vlan() {
    ip link add "$1" up link port type vlan id 7
    ip address add 10.7.0.1/24 dev "$1"
    ip route replace $RECEIVER via 10.7.0.254 src 192.0.2.1
}
# is_under CONTRACT MBIT WHEN
is_under() {
    sleep 1
    expect_near "the goodput $3" "$(flow '.goodput_mbit * 1518 / 1448')" "$2" 4
    expect_equal "the contract that flows names" "$(flow .contract)" "$1"
    expect_equal "the contract that counts it" \
        "$(estpctl status --json --interval 10ms | jq -r '.contracts[] | select(.flows > 0) | .name // .prefix')" "$1"
}
missing() { estpctl doctor --json --interval 10ms | jq -r '.findings[] | select(.check == "device").contract' || true; }

line_up rtt=20 port=30
ip -n router link add lan.7 up link lan type vlan id 7
ip -n router address add 10.7.0.254/24 dev lan.7
insmod "$ESTP_KO" cir=1
sysctl -q net.ipv4.tcp_congestion_control=estp
expect_match "set" "$(estpctl contract set metro dev metro0 cir 4M)" 'no device metro0 now'
expect_equal "what doctor misses" "$(missing)" metro
send $RECEIVER
is_under default 1 "while the device is missing"

vlan metro0
is_under metro 4 "once the route has moved to it"
expect_equal "what doctor misses" "$(missing)" ""
ip link set metro0 name other0
is_under default 1 "after it is renamed"
ip link set other0 name metro0
is_under metro 4 "with its name again"

ctl set uplink dev port cir 2M
is_under metro 4 "beside a contract for the port under the VLAN"
ip link delete metro0
is_under uplink 2 "after it is deleted"
vlan metro0
is_under metro 4 "after it is made again"
ip route delete $RECEIVER
is_under uplink 2 "after the route has moved back"
stop_sending
