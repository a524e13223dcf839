# shellcheck shell=bash
# `make demo` runs the commands that it shows, and its table has estp at the line's limit.
. tests/lib/host.sh

demo=$(make --no-print-directory demo)
echo "$demo"
figure() { awk -v name="$1" -v column="$2" '$1 == name { print $column }' <<<"$demo"; }

expect_match "the load" "$demo" '^# insmod estp.ko cir=100 eir=100 mss=1460$'
expect_match "the choice" "$demo" '^net.ipv4.tcp_congestion_control = estp$'
expect "estp's goodput" "$(figure estp 2)" '>=' 94.4
expect "estp's retransmissions" "$(figure estp 4)" '<=' 0.1
expect "cubic's goodput" "$(figure cubic 2)" '>' 1
expect "bbr's goodput" "$(figure bbr 2)" '>' 1
expect "the shaper's goodput" "$(figure cubic+shaper 2)" '>=' 94.4
expect "bbr's retransmissions at the policer" "$(figure bbr 3)" '>' 0
