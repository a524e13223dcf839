# shellcheck shell=bash
# What each case costs its sender, as CSV. tools/cost/bench runs this in the stock guest, with the
# instruction counter plugged in:
#
#     run.sh FOLDER ALGORITHM,BUILD,FLOWS...
#
# The first CPU is the sender, and the second is the line and the receiver. Bursts cross the
# line whole, as between ports with segmentation and receive offload.
# shellcheck source=tests/lib/line.sh
. tests/lib/line.sh
folder=$1
shift
RATE=300 CBS=250000

# shape BURST: the sender's own shaper, 0.2 % under the rate. It cuts up what exceeds its bucket.
shape() {
    tc qdisc add dev port root handle 1: tbf rate $((RATE * 998))kbit burst "$1" overhead 4 limit 64mb
    tc qdisc add dev port parent 1:1 fq_codel
}

estp-cost calibrate "$folder/counts"
modprobe tcp_bbr
taskset -pc 1 $$ >/dev/null
ulimit -n 4096
line_up rtt=50
sysctl -q net.ipv4.tcp_notsent_lowat=131072
in_receiver sysctl -q net.ipv4.tcp_rmem='4096 268435456 268435456'
tc qdisc delete dev port root
ethtool -K port tso on >/dev/null
in_router ethtool -K wan tso on >/dev/null
tc -n router qdisc replace dev wan parent 1: handle 2: tbf rate ${RATE}mbit burst $CBS latency 50ms
echo 1 >/sys/class/net/port/queues/rx-0/rps_cpus
# A socket sends more on whichever CPU frees its last buffer. So the sender's CPU frees it, as a
# driver would, and the router's CPU gets a clone.
tc -n router filter add dev lan ingress protocol ip matchall action mirred ingress mirror dev lo drop
in_router tee /sys/class/net/lo/queues/rx-0/rps_cpus <<<2 >/dev/null
in_router sysctl -q net.ipv4.conf.{all,lo}.rp_filter=0
sysctl -q net.core.netdev_max_backlog=100000 kernel.timer_migration=0

ip netns exec receiver estp-cost sink $RECEIVER:5000 &
wait_until is_listening 5000
echo algorithm,build,flows,goodput_mbit,segments_per_ack,on_ack,algorithm_per_ack,sender_millions_per_gb
for case; do
    IFS=, read -r algorithm build flows <<<"$case"
    case $algorithm in
    estp) insmod "$folder/$build.ko" cir=$RATE cbs=$CBS ;;
    *+shaper) shape 1600 ;;
    *+coarse-shaper) shape $((CBS / 2)) ;;
    esac
    figures=$(taskset -c 0 estp-cost send $RECEIVER:5000 "${algorithm%+*}" "$flows" "$folder/counts" \
        "$folder/$algorithm${build:+-$build}-$flows.txt")
    echo "$case,$figures"
    sleep 0.3
    case $algorithm in
    estp) wait_until rmmod estp ;;
    *+*) tc qdisc delete dev port root ;;
    esac
done
