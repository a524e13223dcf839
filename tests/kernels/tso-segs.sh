# shellcheck shell=bash
# Both builds keep a contract on kernels that have `tso_segs` in place of `min_tso_segs`.
#
# It gives a copy of the User-Mode kernel that hook, first as BBRv3's patches have it and then as
# Linux 7.4 has it, with tcp_tso_autosize() exported. Only the network code is compiled again.
. tests/lib/host.sh
# shellcheck source=scripts/lib/debian.sh
. scripts/lib/debian.sh

scripts/guest --build >/dev/null
linux=linux-$(scripts/guest --print series)
root=$(scripts/toolchain --path)
export ESTP_NO_BUILD=1

# One flow, four under fq, and one without a contract. It prints what must not depend on the hook.
cat >"$WORK/guest.sh" <<'END'
. tests/lib/streams.sh
expect_equal "the build" "$(modinfo -F build "$ESTP_KO")" "$ESTP_BUILD"
measure() {
    nft 'flush ruleset; table ip sender { chain out { type filter hook output priority 0; counter; }; }'
    streams_start
    streams_measure 1
    streams_finish >/dev/null
    echo "figures: $1: $GOODPUT Mbit/s, $(line_drops) drops, $(nft list ruleset | grep -o 'packets.*')"
}
expect_contract() {
    measure "$1"
    expect "the goodput" "$GOODPUT" '>=' 94
    expect "the policer's drops" "$(line_drops)" == 0
}
insmod "$ESTP_KO" cir=100 cbs=25000
line_up rate=100 cbs=25000 rtt=10
expect_contract "one flow"
tc qdisc replace dev port root fq
ALGORITHMS=(estp estp estp estp)
expect_contract "four flows under fq"

# The stack's own sizing is the measure: too small a buffer would cost CPU time and nothing else.
estpctl contract del default >/dev/null
line_up rtt=2 shaper=200 queue=50
for ALGORITHMS in cubic estp; do
    measure "$ALGORITHMS without a contract" >/dev/null
    sizes+=("$(nft list ruleset | awk '/packets/ { print $5 / $3 }')")
done
expect "estp's mean buffer over CUBIC's, of ${sizes[0]} bytes," "$(awk "BEGIN { print ${sizes[1]} / ${sizes[0]} }")" '>' 0.9
END

# check NAME: runs it with both builds.
check() {
    local build
    for build in native portable; do
        echo "== $1, $build"
        ESTP_BUILD=$build scripts/guest <(echo "ESTP_BUILD=$build" && cat "$WORK/guest.sh") | tee "$WORK/output"
        grep ^figures "$WORK/output" >"$WORK/$1-$build"
    done
}
check min_tso_segs

# A cache of its own. What is only read is linked, and `sed -i` replaces a file and so parts a link.
copy=$(mktemp -d "$ESTP_CACHE/tso-segs.XXXXXX")
trap 'rm -rf "$WORK" "$copy"' EXIT
cp -al "$root" "$ESTP_CACHE/$linux" "$copy"
cp -a "$ESTP_CACHE"/{uml,core-um-*,object-um,preload-*} "$copy"
ESTP_CACHE=$copy

# change FILE SED_SCRIPT
change() {
    local file=$copy/$linux/source/$1 before
    before=$(cksum <"$file")
    sed -i "$2" "$file"
    [ "$(cksum <"$file")" != "$before" ] || fail "$1 has no place for '$2'. If this kernel has tso_segs, this test can go."
    rm -rf "$copy"/{uml/.complete,module-uml*}
}

# expect_features PATTERN: what both builds have found of the hook.
expect_features() {
    local build
    for build in module-uml module-uml-portable; do
        expect_equal "what $build found" "$(grep -Eo 'HAVE_TSO_SEGS|EXPORTS_tcp_tso_autosize' \
            "$copy/$build/stage/generated/features.h" | xargs)" "$1"
    done
}

change include/net/tcp.h 's/(\*min_tso_segs)(struct sock \*sk)/(*tso_segs)(struct sock *sk, unsigned int mss_now)/'
change net/ipv4/tcp_bbr.c '/^\t\.min_tso_segs/d'
change net/ipv4/tcp_output.c '/min_tso = ca_ops->min_tso_segs ?/,+1c\
\tif (ca_ops->tso_segs)\
\t\treturn min_t(u32, ca_ops->tso_segs(sk, mss_now), sk->sk_gso_max_segs);\
\tmin_tso ='
check bbr3
expect_features HAVE_TSO_SEGS

# The header's time stays as it is, since nothing in the kernel needs the new declaration.
touch -r "$copy/$linux/source/include/net/tcp.h" "$WORK/time"
change include/net/tcp.h '/^struct tcp_congestion_ops {/i u32 tcp_tso_autosize(const struct sock *sk, unsigned int mss_now, int min_tso_segs);'
touch -r "$WORK/time" "$copy/$linux/source/include/net/tcp.h"
# shellcheck disable=SC2016 # That is sed's last line.
change net/ipv4/tcp_output.c 's/^static \(u32 tcp_tso_autosize(\)/\1/; $a EXPORT_SYMBOL(tcp_tso_autosize);'
check 7.4
expect_features 'HAVE_TSO_SEGS EXPORTS_tcp_tso_autosize'

for run in {min_tso_segs,bbr3,7.4}-{native,portable}; do
    expect_equal "the figures of $run" "$(<"$WORK/$run")" "$(<"$WORK/min_tso_segs-native")"
done
