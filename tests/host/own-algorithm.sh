# shellcheck shell=bash
# The example of docs/own-algorithm.md builds and runs, and a failed registration unwinds.
. tests/lib/host.sh

block() { sed -n "/^\`\`\`$1\$/,/^\`\`\`\$/{//!p}" docs/own-algorithm.md; }

copy=$WORK/checkout
mkdir "$copy"
cp -R Cargo.toml Kbuild Makefile scripts src tables tools tests "$copy"
block rust >"$copy/src/law/mild.rs"
sed -i "/^ *Paced rap::Rap,\$/r "<(block text) "$copy/src/law/mod.rs"
CARGO_TARGET_DIR=$(realpath "${CARGO_TARGET_DIR:-target}")
export CARGO_TARGET_DIR ESTP_NO_BUILD=1

"$copy/scripts/guest" <(
    cat <<'END'
. tests/lib/line.sh
expect_match "the aliases" "$(modinfo -F alias "$ESTP_KO")" '^tcp_estp_mild$'
insmod "$ESTP_KO" debug=1
sysctl -q net.ipv4.tcp_congestion_control=estp_mild net.core.message_cost=0
line_up rtt=10 loss=1
expect_delivery estp_mild 5000000
dmesg | sed -n 's/.*loss: alpha=\(.*\) index=0 cwnd=\(.*\) ssthresh=/\1 \2 /p' >/tmp/losses
count() { awk "\$2 > 4 && $1" /tmp/losses | wc -l; }
expect "mild decreases" "$(count '$1 >= 100 && $3 == int($2 * 3 / 4)')" '>' 0
expect "other decreases" "$(count '$3 != int($2 * ($1 >= 100 ? 3 : 2) / 4)')" == 0
END
)

# The example is registered last, so with a name that is taken it fails after all the others.
sed -i 's/c"estp_mild"/c"reno"/' "$copy/src/law/mild.rs"
"$copy/scripts/guest" <(
    cat <<'END'
. tests/lib/check.sh
offered() { sysctl -n net.ipv4.tcp_available_congestion_control; }
before=$(offered)
for attempt in first second; do
    expect_failure 'could not insert' insmod "$ESTP_KO" cir=100
    expect_match "the log" "$(dmesg --read-clear)" 'TCP: reno already registered'
    expect_equal "what is offered after the $attempt attempt" "$(offered)" "$before"
done
END
)
