# shellcheck shell=bash
# Spokes keep to their own contracts and together to the hub's, as status, flows and doctor tell.
. tests/lib/ctl.sh

listed() { estpctl apply --dry-run - <<<'version = 1'; }
# rates WHEN NAME=MBIT...
rates() {
    local status pair
    sleep 2
    status=$(estpctl status --json --interval 2s)
    for pair in "${@:2}"; do
        expect_near "${pair%=*} $1" "$(jq ".contracts[] | select(.name == \"${pair%=*}\").rate_mbit" <<<"$status")" "${pair#*=}" 4
    done
}

line_up rtt=20 rate=10 cbs=30000
in_receiver ip address add 198.51.100.2/24 dev port
insmod "$ESTP_KO"
sysctl -q net.ipv4.tcp_congestion_control=estp
sink receiver
ctl set hub dev port cir 10M cbs 30kB --save
ctl set paris to $RECEIVER cir 8M within hub --save
ctl set lyon to 198.51.100.2 cir 8M within hub --save

echo "== Refusals"
before=$(listed && cat /etc/estp/contracts.toml)
expect_failure 'hub within paris within hub is a circle' estpctl contract set hub cir 10M within paris
expect_failure 'is a circle' estpctl contract set hub cir 10M within hub --save
expect_failure 'too long a chain' estpctl contract set 10.0.0.0/8 cir 1M within paris
expect_failure 'within hub, which is none' estpctl contract set hub none
expect_failure 'is within hub' estpctl contract del hub
expect_failure 'is within hub' estpctl contract del hub --save
expect_equal "the contracts and the file after them" "$(listed && cat /etc/estp/contracts.toml)" "$before"

echo "== As they were saved"
sysctl -q net.ipv4.tcp_congestion_control=cubic
rmmod estp
insmod "$ESTP_KO"
sysctl -q net.ipv4.tcp_congestion_control=estp
estpctl apply /etc/estp/contracts.toml
bulk $RECEIVER
rates "alone" paris=8 hub=8
expect_equal "its limit" "$(flow .limit)" cir
for _ in 1 2 3 4; do bulk 198.51.100.2; done
rates "with one connection against four" paris=5 lyon=5 hub=10
estpctl status
expect_equal "their limits" "$(flow .limit | sort -u)" within
expect_match "doctor" "$(estpctl doctor)" 'paris: hub is full'
expect "the policer's drops" "$(line_drops)" '<=' 5

echo "== Changes under traffic"
ctl set paris cir 2M
rates "after a spoke is cut" paris=2 lyon=8
ctl set hub cir 3M
rates "after the hub is cut" hub=3
ctl set lyon to 198.51.100.2 cir 5M
rates "after a spoke has left the hub" lyon=5 paris=2 hub=2
stop_sending
