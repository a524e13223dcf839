# shellcheck shell=bash
# Runs in the installed system after its boot, where nothing has been loaded or set by hand.
# The file `task` says how the traffic comes to use estp: by a route that this boot has to `save`,
# by one that an earlier boot has `saved`, or as the system's `default`.
# shellcheck source=tests/lib/line.sh
. lib/line.sh
task=$(<task)

for unit in estp estp-routes; do
    systemctl is-active $unit.service || fail "$(journalctl --unit $unit.service)"
done
expect_match "the contract, before the network came up" "$(cat /run/status-before-the-network)" '198\.51\.100\.0/24'

routes_by() { [[ $(ip route get $RECEIVER 2>&1) == *"via $1 "*'congctl estp'* ]]; }

# systemd-networkd takes the port over, and removes each route that it has not made itself.
restart_the_network_with_the_gateway() {
    ip -n router address add "$1/24" dev lan
    install -D -m644 /dev/stdin /run/systemd/network/port.network <<END
[Match]
Name=port
[Network]
Address=192.0.2.1/24
Gateway=$1
END
    systemctl restart systemd-networkd.service
}

line_up rate=2 cbs=15000 rtt=20
if [ "$task" = save ]; then
    if routes_by 192.0.2.254; then fail "the route selects estp unasked"; fi
    estpctl contract set 198.51.100.0/24 cir 2M cbs 15kB --route --save
    routes_by 192.0.2.254
    echo "the device is made again, and its routes go with it"
    line_up rate=2 cbs=15000 rtt=20
    wait_until routes_by 192.0.2.254
    echo "the network restarts with another gateway"
    restart_the_network_with_the_gateway 192.0.2.253
    wait_until routes_by 192.0.2.253
elif [ "$task" = saved ]; then
    wait_until routes_by 192.0.2.254
fi
expect_delivery estp 1000000
estpctl status
systemctl reload estp.service
journalctl --unit estp-routes.service --output cat
echo "carried on $(uname -r)"
