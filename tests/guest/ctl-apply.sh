# shellcheck shell=bash
# A file is applied whole or not at all, and only by who may; a malformed request changes nothing.
. tests/lib/ctl.sh

listed() { estpctl status --json | jq -c '[.contracts[] | "\(.prefix) \(.cir_mbit + 0)"]'; }
stanza() { printf '[[contract]]\nprefix = "%s"\ncir = "%s"\n' "$@"; }
# many COUNT: IPv4 and IPv6 prefixes in turn.
many() {
    awk -v count="$1" 'BEGIN { for (i = 0; i < count; i++) {
        prefix = i % 2 ? sprintf("2001:db8:f%03x:%x::/64", i / 256, i % 256) : sprintf("10.%d.%d.%d/32", i / 65536, i / 256 % 256, i % 256)
        printf "[[contract]]\nprefix = \"%s\"\ncir = \"%dkbit\"\n", prefix, 1000 + i } }'
}
stanza 198.51.100.0/24 4M 10.0.0.0/8 2M >/tmp/two.toml

echo "== No module"
for command in status flows "contract set default cir 1M" "contract del default" "apply /tmp/two.toml"; do
    # shellcheck disable=SC2086 # Several words.
    expect_failure 'module is not loaded.*modprobe estp' estpctl $command
done
expect_match "a dry run" "$(estpctl apply --dry-run /tmp/two.toml)" 'The file is sound, with 2 contracts'

echo "== All or nothing"
insmod "$ESTP_KO" cir=9
expect_match "a dry run" "$(as_nobody estpctl apply --dry-run /tmp/two.toml)" '^add +10.0.0.0/8 cir 2Mbit$'
expect_match "another user's pipe" "$(stanza default 1M | as_nobody estpctl apply --dry-run -)" '^change +default'
expect_equal "the contracts after it" "$(listed)" '["default 9"]'
estpctl apply /tmp/two.toml
both='["default 9","10.0.0.0/8 2","198.51.100.0/24 4"]'
expect_equal "the contracts" "$(listed)" "$both"
stanza 10.0.0.0/8 3M 10.1.0.0/16 5MB >/tmp/bad.toml
expect_failure 'bad.toml: line 6: cir: "5MB" could be bits or bytes' estpctl apply /tmp/bad.toml
expect_failure 'is empty' estpctl apply /dev/null
expect_equal "the contracts after a bad file" "$(listed)" "$both"
expect_equal "the changes" "$(stanza default 1M 10.0.0.0/8 2M ::/0 1G | estpctl apply - --json |
    jq -c '[.added[].prefix, .changed[].prefix, .removed[].prefix, .unchanged]')" '["::/0","default","198.51.100.0/24",1]'
estpctl apply ctl/contracts.example.toml
expect_equal "the contracts after the example, which is all comments" "$(listed)" '["default 9"]'
estpctl apply /dev/null
{ printf '\xff\xfe' && sed 's/$/\r/' /tmp/two.toml | iconv -t UTF-16LE; } >/tmp/notepad.toml
estpctl apply /tmp/notepad.toml
expect_equal "the contracts from UTF-16" "$(listed)" "$both"
expect_failure '10.0.0.0/9 has no contract' estpctl contract del 10.0.0.0/9

echo "== Permission"
many 10000 >/tmp/many.toml
for who in as_nobody "setpriv --bounding-set=-net_admin" "unshare --map-root-user" "unshare --map-root-user --net"; do
    for command in "contract set default cir 1M" "contract del 10.0.0.0/8" "apply /tmp/two.toml"; do
        # shellcheck disable=SC2086 # Several words.
        expect_failure 'no permission.*CAP_NET_ADMIN.*root' $who estpctl $command
    done
done
expect_failure 'no permission' as_nobody estpctl apply /tmp/many.toml
expect_equal "the contracts after the refusals" "$(listed)" "$both"
expect_match "a user's status" "$(as_nobody estpctl status)" '^10.0.0.0/8 '
unshare --net estpctl contract set 10.0.0.0/8 cir 3M
expect_equal "a change from another network namespace" "$(contract 10.0.0.0/8 .cir_mbit+0)" 3

echo "== Ten thousand, under a running connection"
line_up rtt=20
send $RECEIVER setsockopt-string=6:13:estp
sleep 2
before=$(contract 198.51.100.0/24 .sent_bytes)
stanza 198.51.100.0/24 6M >>/tmp/many.toml
expect_match "the summary" "$(estpctl apply /tmp/many.toml)" '^Applied 10002 contracts: 10000 added, 1 changed, 1 removed'
expect "the counters of the line that stayed" "$(contract 198.51.100.0/24 .sent_bytes)" '>' "$before"
expect_near "its rate" "$(port_rate)" 6 3
expect_equal "each contract, once" "$(estpctl status --json | jq '[.contracts[].prefix] | [length, (unique | length)] | add')" 20004
expect_equal "the last one's terms" "$(contract 2001:db8:f027:f::/64 .cir_mbit)" 10.999
stop_sending

echo "== The limit"
rmmod estp
insmod "$ESTP_KO"
many 100001 >/tmp/many.toml
expect_failure 'line 300001: a host holds at most 100000 contracts' estpctl apply /tmp/many.toml
head -n -3 /tmp/many.toml | estpctl apply - | tail -n1
expect_failure 'at most 100000 contracts' estpctl contract set default cir 1M
estpctl contract del 10.0.0.0
estpctl contract set 10.0.0.2 cir 1M >/dev/null

echo "== Malformed requests"
estp-test-control
rmmod estp
