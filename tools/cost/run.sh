# shellcheck shell=bash
# What each algorithm costs its sender, as CSV. scripts/bench runs this in the stock guest, with the
# instruction counter plugged in:
#
#     cost.sh COUNTS_FILE MBIT ALGORITHM:FLOWS...
#
# The first CPU is the sender, and the second is the line and the receiver. Bursts cross the
# line whole, as between ports with segmentation and receive offload.
# shellcheck source=tests/lib/line.sh
. tests/lib/line.sh
counts=$1 rate=$2
shift 2

estp-cost calibrate "$counts"
insmod "$ESTP_KO" cir="$rate" cbs=250000
modprobe tcp_bbr
taskset -pc 1 $$ >/dev/null
ulimit -n 4096
line_up rtt=50
sysctl -q net.ipv4.tcp_notsent_lowat=131072
in_receiver sysctl -q net.ipv4.tcp_rmem='4096 268435456 268435456'
tc qdisc delete dev port root
ethtool -K port tso on >/dev/null
in_router ethtool -K wan tso on >/dev/null
tc -n router qdisc replace dev wan parent 1: handle 2: tbf rate "${rate}mbit" burst 250000 latency 50ms
echo 1 >/sys/class/net/port/queues/rx-0/rps_cpus
in_router tee /sys/class/net/lan/queues/rx-0/rps_cpus <<<2 >/dev/null
sysctl -q net.core.netdev_max_backlog=100000

ip netns exec receiver estp-cost sink $RECEIVER:5000 &
wait_until is_listening 5000
echo algorithm,flows,goodput_mbit,segments_per_ack,on_ack,algorithm_per_ack,sender_millions_per_gb
for case; do
    taskset -c 0 estp-cost send $RECEIVER:5000 "${case%:*}" "${case#*:}" "$counts"
    sleep 0.3
done
