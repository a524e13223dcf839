# shellcheck shell=bash
# The walk-throughs fill their lines, and print what the page shows.
. tests/lib/manual.sh

clear_away() {
    ip link set eth0 name port
    line_down
    rm -rf /etc/estp
}
received() { awk '/receiver$/ { print $(NF - 2) }' <<<"$SAID" | sed -n "$1p"; }

two_hosts rtt=40 rate=50 cbs=30000
follow walkthroughs.md "From an order form"
expect "CUBIC's goodput" "$(received 1)" '<' 25
expect_match "the probe's terms" "$SAID" 'contract set .* cir (50|49\.[0-9])Mbit cbs (29|30)(\.[0-9])?kB$'
expect_match "the status" "$SAID" '^198.51.100.0/24 +[0-9.]+ +(99|100)% .* 0\.00%'
expect_match "the doctor" "$SAID" 'the line is full'
sleep 5
clear_away
wait_until rmmod estp

two_hosts rtt=0
follow walkthroughs.md "Two hosts"
expect "CUBIC's goodput" "$(received 1)" '<' 150
expect "estp's goodput" "$(received 2)" '>' 275
clear_away

expect_as_shown
