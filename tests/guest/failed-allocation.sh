# shellcheck shell=bash
# A failed allocation leaves a working connection, and a failed load leaves nothing.
# guest-options: --check-heap
. tests/lib/line.sh

echo 0 >/sys/kernel/debug/failslab/verbose
echo 0 >/sys/kernel/debug/fail_page_alloc/verbose
# Fail also those that may sleep.
echo N >/sys/kernel/debug/failslab/ignore-gfp-wait

expect "the allocations failed in loading" "$(estp-stress starve load "$ESTP_KO" cir=10)" '>' 5

insmod "$ESTP_KO" cir=10
expect "the allocations failed in a change of contracts" "$(estp-stress starve contracts)" '>' 4

line_up rtt=10
sysctl -q net.ipv4.tcp_wmem='4096 1000000 1000000'
for algorithm in $(sysctl -n net.ipv4.tcp_available_congestion_control | grep -o 'estp\w*'); do
    expect "the allocations failed in a switch to $algorithm" \
        "$(estp-stress starve switch receiver $RECEIVER "$algorithm")" '>=' 1
done
wait_until rmmod estp
