# shellcheck shell=bash
# Runs in the installed system after its boot, where nothing has been loaded or set by hand.
# shellcheck source=tests/lib/line.sh
. lib/line.sh

systemctl is-active estp.service || fail "$(journalctl --unit estp.service)"
expect_match "the contract, before the network came up" "$(cat /run/status-before-the-network)" '198\.51\.100\.0/24'

line_up rate=2 cbs=15000 rtt=20
if [ ! -e /etc/sysctl.d/proof.conf ]; then ip route add 198.51.100.0/24 via 192.0.2.254 congctl estp; fi
expect_delivery estp 1000000
estpctl status
systemctl reload estp.service
echo "carried on $(uname -r)"
