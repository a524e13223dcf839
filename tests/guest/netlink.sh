# shellcheck shell=bash
# guest-options: --with-source
# The kernel's own ynl client drives the module from docs/estp.yaml, and the core enforces the same.
. tests/lib/ctl.sh

ynl() {
    python3 -B "$ESTP_LINUX_SOURCE/tools/net/ynl/pyynl/cli.py" --spec docs/estp.yaml --output-json \
        --schema "$ESTP_LINUX_SOURCE/Documentation/netlink/genetlink-legacy.yaml" "$@"
}
listed() { estpctl status --json | jq -c '[.contracts[] | .cir_mbit + 0] | sort'; }
insmod "$ESTP_KO" cir=9 eir=12

echo "== The policy is the spec's"
python3 -c 'import json, sys, yaml; json.dump(yaml.safe_load(sys.stdin), sys.stdout)' <docs/estp.yaml >/tmp/spec
# shellcheck disable=SC2016 # These are jq's variables.
policy_of_spec='."attribute-sets" as $sets | def named($name): .[] | select(.name == $name);
    def policy: map(. as $name | $sets[0].attributes | named($name) | {key: .name, value: (
        {type: (.type | sub("^nest$"; "nested")), "min-length": .checks."min-len", "max-length": .checks."max-len",
         policy: (."nested-attributes" as $set | if $set then [$sets | named($set).attributes[].name] | policy else null end)}
        | del(.[] | nulls))}) | from_entries;
    .operations.list | named($name)[$mode].request.attributes | policy'
for operation in 'do set' 'do delete' 'do replace' 'dump get' 'dump get-initial'; do
    read -r mode name <<<"$operation"
    expect_equal "the policy of $name" \
        "$(ynl --policy "--$mode" "$name" | jq -cS 'del(.. | objects | ."policy-maxtype", ."min-value", ."max-value")')" \
        "$(jq -cS --arg mode "$mode" --arg name "$name" "$policy_of_spec" /tmp/spec)"
done
policy=$(genl ctrl policy name estp)
expect_match "what genl shows of the address" "$policy" 'attr\[3\]: type=BINARY min len:4 max len:16'
expect_match "what genl shows of a nest" "$policy" 'attr\[1\]: type=NESTED policy:'

echo "== Every command"
expect_equal "the initial contract" "$(ynl --dump get-initial | jq -c '.[]')" \
    '{"default":true,"cir":9000000,"eir":12000000,"cbs":0,"overhead":18}'
ynl --do set --json '{"address": "2001:db8::", "length": 32, "cir": 10000000000, "cbs": 64000}'
expect_equal "what estpctl sees" "$(contract 2001:db8::/32 '[.cir_mbit + 0, .cbs_bytes] | @csv')" 10000,64000
ynl --do delete --json '{"default": true}'
expect_equal "the contracts" "$(listed)" '[10000]'
ynl --do replace --json '{"extended": true,
    "contract": [{"address": "10.0.0.0", "length": 8, "none": true}, {"address": "10.1.0.0", "length": 16, "none": true},
                 {"name": "paris", "cir": 4000000, "eir": 5000000, "ebs": 9000, "within": "uplink"},
                 {"name": "uplink", "device": "eth1", "cir": 8000000, "overhead": 22}],
    "prefix": [{"name": "paris", "address": "198.51.100.0", "length": 24}]}'
ynl --do set --json '{"default": true, "cir": 1000000}'
line_up rtt=20
send $RECEIVER setsockopt-string=6:13:estp
sleep 2
ynl --dump get --json '{"extended": true}' >/tmp/dump
stop_sending
expect_equal "the named contracts" "$(jq -c '.[] | select(.name) | [.name, .within, .device, .cir, .ebs, .overhead, .flows]' /tmp/dump)" \
    '["paris","uplink",null,4000000,9000,18,1]'$'\n''["uplink",null,"eth1",8000000,null,22,1]'
expect_equal "their prefixes" "$(jq -c '.[].prefix // empty' /tmp/dump)" '[{"name":"paris","address":"198.51.100.0","length":24}]'
expect_equal "the attributes of a dump" "$(jq -c 'add | keys' /tmp/dump)" \
    "$(jq -c '.operations.list[0].dump.reply.attributes - ["auto"] | sort' /tmp/spec)"
expect_equal "what a client without the flag sees" "$(ynl --dump get | jq -c 'map([.default, .mode])')" '[[true,"floor"]]'

echo "== Refusals"
expect_failure 'policy validation.*\.device' ynl --do set --json '{"name": "a", "device": "sixteen-letters.", "cir": 1000000}'
expect_failure 'Unsupported attribute.*\.cir' ynl --dump get --json '{"cir": 1}'
expect_failure 'eir is below the cir.*\.eir' ynl --do set --json '{"default": true, "cir": 2000000, "eir": 1000000}'

echo "== From a container"
ip netns add container
in_container() { ip netns exec container setpriv --bounding-set=-all,+net_admin "$@"; }
in_container ip link set lo up
before=$(listed)
printf '[[contract]]\nprefix = "default"\ncir = "2M"\n' >/tmp/contracts.toml
for command in "contract set default cir 2M" "contract del default" "apply /tmp/contracts.toml"; do
    # shellcheck disable=SC2086 # Several words.
    expect_failure 'CAP_SYS_ADMIN' in_container estpctl $command
done
expect_equal "the contracts after the refusals" "$(listed)" "$before"
expect_match "its status" "$(in_container estpctl status)" '^default '
setpriv --bounding-set=-all,+net_admin estpctl contract set default cir 3M >/dev/null
expect_equal "a change with the same capability on the host" "$(contract default .cir_mbit+0)" 3
ip netns exec container estpctl contract set default cir 4M >/dev/null
expect_equal "a change by root in the container's namespace" "$(contract default .cir_mbit+0)" 4
