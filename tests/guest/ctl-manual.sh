# shellcheck shell=bash
# The recipes and the examples of estpctl's page work as they are printed.
. tests/lib/manual.sh

two_hosts rtt=40 rate=60 cbs=50000
modprobe estp
follow estpctl.md Contracts
sed -n '/^### The contracts file/,/^## /s/^    //p' "$DOCS/estpctl.md" >contracts.toml
expect_match "the file" "$(estpctl apply --dry-run contracts.toml)" '^Would apply 2 contracts'
send $RECEIVER
sleep 2
follow estpctl.md status
follow estpctl.md flows
stop_sending
expect_equal "JSON's fields that the page lacks" "$(estpctl status --json | jq -r '.contracts[0] | keys[]' |
    while read -r field; do grep -qF "\`$field\`" "$DOCS/estpctl.md" || echo "$field"; done)" ""
expect_equal "the parameters" "$(grep -oP '^\| `\K\w+' "$DOCS/parameters.md" | sort)" \
    "$(modinfo -F parm estp.ko | cut -d: -f1 | sort)"

estpctl apply - <<<'version = 1' >/dev/null
ip route del 198.51.100.0/24
ip netns add box
in_receiver iperf3 -s -D
expect_failure 'not permitted' ip netns exec box sysctl -w net.ipv4.tcp_congestion_control=estp
follow recipes.md
for user in 990:estp 991:cubic; do
    expect_match "the algorithm of user $user" "$(setpriv --reuid="${user%:*}" bash -c \
        "exec 3>/dev/tcp/$RECEIVER/5201; ss -Htni state established")" "\\<${user#*:}\\>"
done
# shellcheck disable=SC2016 # The backquotes are Markdown's.
expect_equal "the routers' terms" "$(grep -oP '^\| (IOS|Junos).*\| `\K[^`]+' "$DOCS/recipes.md" |
    xargs -L1 estpctl contract set default --json | jq -c '[.cir_mbit + 0, .ceiling_mbit + 0, .cbs_bytes, .ebs_bytes]' | xargs)" \
    "[100,200,3125000,6250000] [100,100,125000,null] [10,10,15000,null]"
grep -P '^    .*estp_contract_' "$DOCS/recipes.md" >rules
jq -Rn '{ groups: [{ name: "estp", rules: [inputs | { alert: "Rule\(input_line_number)", expr: . }] }] }' <rules >rules.yml
expect_match "the alerts" "$(promtool check rules rules.yml)" '2 rules found'
for metric in $(grep -o 'estp_[a-z_]*' rules | xargs); do expect_match "$metric" "$(<estp.prom)" "^$metric\\{"; done

expect_as_shown
