# shellcheck shell=bash
# Loading: good and bad parameters, the log, and the stack's own request for an algorithm.
# guest-options: --check-heap
. tests/lib/check.sh

ALGORITHMS=(estp estp_classic estp_reno estp_gaimd estp_adaptive estp_rap)
offered() { grep -o 'estp[a-z_]*' /proc/sys/net/ipv4/tcp_available_congestion_control | xargs || true; }

# loads PARAMETERS LOG
loads() {
    # shellcheck disable=SC2086 # One word for each parameter.
    insmod "$ESTP_KO" $1
    expect_equal "the log of '$1'" "$(dmesg --read-clear --notime)" "estp: $2"
    expect_equal "what is offered" "$(offered)" "${ALGORITHMS[*]}"
    rmmod estp
}

# is_refused PARAMETERS PATTERN
is_refused() {
    local log
    # shellcheck disable=SC2086 # One word for each parameter.
    expect_failure 'Invalid (parameters|argument)' insmod "$ESTP_KO" $1
    log=$(dmesg --read-clear --notime)
    expect_equal "the lines logged" "$(wc -l <<<"$log")" 1
    expect_match "the log of '$1'" "$log" "^estp: $2"
    expect_equal "what is offered" "$(offered)" ""
}

# The first load also logs that it taints the kernel.
insmod "$ESTP_KO"
rmmod estp
dmesg --clear

loads '' 'no default contract: estp runs CUBIC wherever none is set'
loads 'cir=100 eir=100 mss=1460' \
    'default contract: cir 100 Mbit/s, ceiling 100 Mbit/s, cbs unknown, overhead 18 bytes, mss 1460'
loads 'cir=155 eir=400000 mss=8960 cbs=250000 overhead=22 gaimd_beta=255' \
    'default contract: cir 155 Mbit/s, ceiling 400000 Mbit/s, cbs 250000 bytes, overhead 22 bytes, mss 8960'

is_refused 'cir=100 eir=50' 'eir=50 is below cir=100\. .* use eir=150$'
is_refused eir=50 'eir=50 has no cir\. .* cir=50$'
is_refused cir=400001 'cir=400001 is out of range\. .* to 400000$'
is_refused cir=-1 'cir=-1 is out of range\. .* to 400000$'
is_refused cir=4294967396 'cir=4294967396 is out of range\. .* to 400000$'
is_refused 'cir=100 eir=400001' 'eir=400001 is out of range\. .* to 400000$'
is_refused mss=0 'mss=0 is no possible segment size\. .* 1460 on Ethernet$'
is_refused 'cir=100 mss=70000' 'mss=70000 is no possible segment size\. .* 1460 on Ethernet$'
is_refused 'cir=100 cbs=25' 'cbs=25 is out of range\. .* in bytes'
is_refused overhead=1518 'overhead=1518 is over 512 bytes\. Use 18'
is_refused gaimd_beta=256 'gaimd_beta=256 is out of range\. .* 0 to 255'
is_refused gaimd_alpha=65536 'gaimd_alpha=65536 is out of range\. .* 1 to 65535'
is_refused tau=-1 'tau=-1 is out of range\. .* 0 for an adaptive'
is_refused rtt_average=10 'rtt_average=10 is out of range\. Use 0'
is_refused debug=2 'debug=2 is out of range\. Use 0'
# The kernel itself refuses what is no number.
is_refused cir=100M ".100M' invalid for parameter .cir'"

# Once it is installed, naming any of its algorithms loads it.
install -D "$ESTP_KO" "/lib/modules/$(uname -r)/extra/estp.ko"
depmod 2>/dev/null
sysctl -q kernel.modprobe="$(command -v modprobe)"
for algorithm in "${ALGORITHMS[@]}"; do
    sysctl -q net.ipv4.tcp_congestion_control="$algorithm"
    expect_equal "what is offered after asking for $algorithm" "$(offered)" "${ALGORITHMS[*]}"
    sysctl -q net.ipv4.tcp_congestion_control=reno
    rmmod estp
done
