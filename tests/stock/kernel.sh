# shellcheck shell=bash
# guest-options: --icount --cpus 2
# One of Debian's unmodified kernels takes the module, holds a line with it, and lets it go.
# The guest's clock counts instructions, so the rates don't depend on how busy the host is.
. tests/lib/streams.sh

ALGORITHMS=(estp estp estp estp)
NETWORK=198.51.100.0/24

# holds MBIT: the flows share that rate of frames, each of which carries 1448 bytes of 1518.
holds() {
    local limit
    limit=$(awk "BEGIN { print $1 * 1448 / 1518 }")
    streams_measure 2
    expect "the goodput at $1 Mbit/s" "$GOODPUT" '>=' "$(awk "BEGIN { print $limit * 0.97 }")"
    expect "the goodput at $1 Mbit/s" "$GOODPUT" '<=' "$(awk "BEGIN { print $limit * 1.02 }")"
    expect "the slowest flow's" "$SLOWEST" '>=' "$(awk "BEGIN { print $limit / 4 * 0.85 }")"
}

echo "== Linux $(uname -r), the $(modinfo -F build "$ESTP_KO") build"
expect_match "the kernel" "$(uname -v)" ' Debian '
# The clock leaps while the guest waits for the host's files, so a measurement must not even search them.
install -Dt /usr/local/bin "$(command -v estpctl)" "$(command -v estp-stress)"
PATH=/usr/local/bin:/usr/sbin:/usr/bin
dmesg --clear
insmod "$ESTP_KO" cir=8 cbs=15000
line_up rate=8 cbs=15000 rtt=20
# A program's first run reads its libraries, and that of ss loads modules too.
streams_progress >/dev/null
estp-stress --help >/dev/null

for qdisc in pfifo fq; do
    echo "== Four flows on a policed line, through $qdisc"
    tc qdisc replace dev port root $qdisc
    estpctl contract set $NETWORK cir 4Mbit cbs 15kB >/dev/null
    streams_start
    holds 4
    expect_failure 'in use' rmmod estp
    estpctl contract del $NETWORK >/dev/null
    sleep 1
    holds 8
    streams_finish
    expect "the frames that the policer dropped" "$(line_drops)" == 0
done

echo "== As the system's choice"
# Only now, since a new namespace would inherit this default, and hold the module.
sysctl -q net.ipv4.tcp_congestion_control=estp
expect_delivery estp 200000
sysctl -q net.ipv4.tcp_congestion_control=cubic
line_down

echo "== Ten thousand contracts"
seq -f '2001:db8:f:%g::/64' 9999 | sort >/tmp/prefixes
sed 's/.*/[[contract]]\nprefix = "&"\ncir = "1Mbit"/' /tmp/prefixes | estpctl apply - >/dev/null
expect_equal "the dump, which has the default too" \
    "$(estpctl status --interval 10ms | awk 'NR > 1 && NF { print $1 }' | sort | sha1sum)" \
    "$(sort /tmp/prefixes - <<<default | sha1sum)"

wait_until rmmod estp
expect_equal "ESTP's algorithms after rmmod" "$(sed -n /estp/p /proc/sys/net/ipv4/tcp_available_congestion_control)" ''

bash tests/stock/churn.sh 2 100 100 2

expect_equal "the kernel's warnings" "$(dmesg --notime --level=emerg,alert,crit,err,warn | sed '/taints kernel/d')" ''
