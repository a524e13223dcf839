# shellcheck shell=bash
# Contracts are set, changed and removed under running connections, which follow within a second.
. tests/lib/ctl.sh

line_up rtt=20 port=30
insmod "$ESTP_KO" cir=1

echo "== What set says"
said=$(estpctl contract set 198.51.100.0/24 cir 4 Mbit/s excess 0.002G cbs 16kB)
expect_match "the ceiling, from the excess" "$said" 'ceiling +6 Mbit/s, with 2 Mbit/s of excess'
expect_match "the goodput" "$said" 'goodput +about 3\.816 Mbit/s, and up to 5\.723'
expect_match "the route" "$said" '^  ip route replace 198.51.100.0/24 via 192.0.2.254 dev port congctl estp$'
expect_equal "the routes without --route" "$(ip route | grep -c congctl || true)" 0
said=$(estpctl contract set 198.51.100.0/24 cir 4M --route --json)
expect_equal "--route" "$(jq -c '[.uses_estp, .routes_changed, .goodput_mbit]' <<<"$said")" '[true,true,3.816]'
expect_match "a second set" "$(estpctl contract set 198.51.100.0/24 cir 4M)" '^New connections to it use estp\.$'

echo "== A running connection follows"
send $RECEIVER
sleep 2
expect_near "the goodput that set promised" "$(flow .goodput_mbit)" 3.816 2
# follows WHAT MBIT: the frames that leave the port in the second after the next.
follows() {
    sleep 1
    expect_near "the rate $1" "$(port_rate)" "$2" 3
}
follows "at first" 4
before=$(contract 198.51.100.0/24 .sent_bytes)
estpctl contract set 198.51.100.0/24 cir 12M >/dev/null
expect "the counters after a change" "$(contract 198.51.100.0/24 .sent_bytes)" '>' "$before"
follows "after a rise" 12
estpctl contract set 198.51.100.0/24 cir 2M >/dev/null
follows "after a cut" 2
estpctl contract set $RECEIVER cir 6M >/dev/null
follows "under a longer prefix" 6
estpctl contract set 198.0.0.0/8 cir 3M >/dev/null
estpctl contract set 198.51.100.2/31 cir 9M >/dev/null
follows "beside other prefixes" 6
expect_equal "the flows of each" "$(estpctl status --json | jq -c '[.contracts[].flows]')" '[0,0,0,1,0]'
estpctl contract del $RECEIVER/32 >/dev/null
estpctl contract del 198.51.100.0/24 >/dev/null
follows "under the shortest prefix" 3
estpctl contract del 198.0.0.0/8 >/dev/null
follows "under the default" 1
estpctl contract del default >/dev/null
sleep 1
expect "the rate of CUBIC, with no contract" "$(port_rate)" '>' 15
stop_sending

echo "== IPv6, and IPv4 through an IPv6 socket"
estpctl contract set 2001:db8::/32 cir 1M >/dev/null
said=$(estpctl contract set 2001:DB8:2:0::/64 cir 5M --route --json)
send "[$RECEIVER6]"
follows "over IPv6" 5
expect_near "its promised goodput" "$(flow .goodput_mbit)" "$(jq .goodput_mbit <<<"$said")" 2
stop_sending
expect_match "a mapped prefix" "$(estpctl contract set ::ffff:198.51.100.0/120 cir 7M)" 'for 198\.51\.100\.0/24$'
estpctl contract set ::/0 cir 2M >/dev/null
send "[::ffff:$RECEIVER]"
follows "to a mapped address" 7
stop_sending

echo "== A connection that both ends have closed is listed while it still sends"
estpctl contract set 198.51.100.0/24 cir 1M --route >/dev/null
sleep 2 | in_receiver socat -t 60 - TCP-LISTEN:5000,reuseaddr >/dev/null &
listener=$!
wait_until is_listening 5000
head -c 700000 /dev/zero | socat -t 60 - TCP:$RECEIVER:5000,sndbuf=2000000
expect_match "its state" "$(ss -Htn dst $RECEIVER:5000)" '^CLOSING'
expect_near "its goodput" "$(flow .goodput_mbit)" 0.954 5
wait $listener

echo "== Loopback has no catch-all"
estpctl contract set default cir 1M >/dev/null
estpctl contract set 0.0.0.0/0 cir 1M >/dev/null
sysctl -q net.ipv4.tcp_congestion_control=estp
socat -u TCP6-LISTEN:5001,fork OPEN:/dev/null 2>/dev/null &
listener=$!
sleep 1
exec 3>/dev/tcp/127.0.0.1/5001 4>/dev/tcp/::1/5001 5>/dev/tcp/192.0.2.1/5001
expect_equal "flows under a contract" "$(estpctl status --json | jq '[.contracts[].flows] | add')" 0
estpctl contract set 127.0.0.0/8 cir 1M >/dev/null
echo >&3
expect "flows under a loopback prefix" "$(contract 127.0.0.0/8 .flows)" '>=' 1
exec 3>&- 4>&- 5>&-
kill $listener
sysctl -q net.ipv4.tcp_congestion_control=cubic

echo "== Routes keep their settings"
ip route add 203.0.113.0/24 via 192.0.2.254 mtu lock 1400 initcwnd 20 proto static metric 7
ip route add 203.0.113.64/26 via 192.0.2.253
ip route add blackhole 203.0.113.128/26
estpctl contract set 203.0.113.0/24 cir 1M --route
expect_match "a route's own" "$(ip route)" '^203.0.113.0/24 via 192.0.2.254 .*proto static metric 7 .*mtu lock 1400 initcwnd 20 congctl estp'
expect_match "a route within" "$(ip route)" '^203.0.113.64/26 via 192.0.2.253 .*congctl estp'
expect_match "a blackhole within" "$(ip route)" '^blackhole 203.0.113.128/26 *$'
expect_failure 'no route leads to 203.0.113.128/27, so nothing was set' \
    estpctl contract set 203.0.113.128/27 cir 1M --route
ip route add 2001:db8:7::/48 nexthop via 2001:db8:1::fd nexthop via 2001:db8:1::fe weight 3
estpctl contract set 2001:db8:7:7::/64 cir 1M --route
expect_match "a multipath route" "$(ip -6 -o route)" '^2001:db8:7:7::/64 .*congctl estp.*::fd.*::fe.*weight 3'
ip route add default via 192.0.2.253 table 77
ip rule add to 10.7.0.0/16 table 77
estpctl contract set 10.7.0.0/16 cir 1M --route >/dev/null
expect_match "a rule's table" "$(ip route get 10.7.0.1 | xargs)" 'via 192.0.2.253 .*table 77.*congctl estp'
ip route add 10.8.0.0/16 via 192.0.2.251
ip route append 10.8.0.0/16 via 192.0.2.252
ip route add 10.8.0.0/16 via 192.0.2.253 metric 9
estpctl contract set 10.8.0.0/16 cir 1M --route >/dev/null
expect_equal "routes that tie" "$(ip route show 10.8.0.0/16 | sed 's/.*via 192.0.2.//; s/dev port//' | xargs)" \
    "251 congctl estp 252 253 metric 9 congctl estp"
# shellcheck disable=SC2016 # No shell may expand it.
device=$'$(a)\e[2J\'"'
ip link add "$device" up type veth
ip route add 10.9.0.0/16 dev "$device"
said=$(estpctl contract set 10.9.0.0/16 cir 1M --route)
[[ $said == *'[2J'* && $said != *$'\e'* ]] || fail "a device's name steers the terminal: ${said@Q}"
expect_match "a route by an oddly named device" "$(ip route show 10.9.0.0/16)" 'congctl estp'
estpctl contract set default cir 1M --route >/dev/null
expect_match "the IPv6 default route" "$(ip -6 route)" '^default via 2001:db8:1::fe .*congctl estp'
expect_match "the local network" "$(ip route)" '^192.0.2.0/24 .* src 192.0.2.1 *$'

line_down
wait_until rmmod estp
