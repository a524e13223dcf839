# shellcheck shell=bash
# Debian's unmodified kernel takes the module, carries traffic with it, and lets it go.
. tests/lib/line.sh

expect_match "the kernel" "$(uname -r)" '\+deb13-amd64$'
insmod "$ESTP_KO" cir=2 cbs=15000
line_up rate=2 cbs=15000 rtt=20
# Only now, since a new namespace would inherit this default, and hold the module.
sysctl -q net.ipv4.tcp_congestion_control=estp

# This guest runs in real time, where only the data can be checked, not its rate.
expect_delivery estp 500000
expect_failure 'in use' rmmod estp

sysctl -q net.ipv4.tcp_congestion_control=cubic
wait_until rmmod estp
expect_equal "ESTP's algorithms after rmmod" "$(sysctl -n net.ipv4.tcp_available_congestion_control | grep -c estp)" 0
