# shellcheck shell=bash
# What the tests of estpctl share. Includes line.sh.
# shellcheck source=tests/lib/line.sh
. "$(dirname "${BASH_SOURCE[0]}")/line.sh"

# expect_near WHAT VALUE WANTED PERCENT
expect_near() {
    [[ $2 =~ ^[0-9.]+$ ]] || fail "$1 is '$2', and should be near $3"
    expect "$1, $2 against $3, in % off," "$(awk "BEGIN { d = 100 * ($2 / $3 - 1); print d < 0 ? -d : d }")" '<=' "$4"
}

ctl() { estpctl contract "$@" >/dev/null; }

# contract PREFIX FILTER, flow FILTER: a field of the contract, or of the one flow.
contract() { estpctl status --json | jq -r ".contracts[] | select(.prefix == \"$1\") | $2"; }
flow() { estpctl flows --all --json | jq -r ".flows[] | select(.peer | endswith(\":5000\")) | $1"; }

# send ADDRESS [SENDER'S SOCAT OPTIONS] [RECEIVER'S]: sends without end, until stop_sending.
send() {
    ip netns exec receiver socat -u -b 262144 "TCP6-LISTEN:5000,reuseaddr${3:+,$3}" OPEN:/dev/null 2>/dev/null &
    SENDING=("$!")
    wait_until is_listening 5000
    socat -u -b 262144 OPEN:/dev/zero "TCP:$1:5000,linger=0${2:+,$2}" 2>/dev/null &
    SENDING+=("$!")
}

# bulk ADDRESS: one more connection that sends without end.
bulk() {
    socat -u -b 262144 OPEN:/dev/zero "TCP:$1:5000,linger=0" 2>/dev/null &
    SENDING+=("$!")
}

# sink NAMESPACE: takes any number of those.
sink() {
    ip netns exec "$1" socat -u -b 262144 TCP6-LISTEN:5000,fork,reuseaddr OPEN:/dev/null 2>/dev/null &
    sleep 0.5
}

stop_sending() {
    kill -KILL "${SENDING[@]}" 2>/dev/null || true
    wait "${SENDING[@]}" 2>/dev/null || true
    SENDING=()
    sleep 0.5
}

# The Mbit/s of frames that leave the port in the next second, by the port's own count.
port_rate() {
    local before
    frame_bytes() { ip -j -s link show port | jq '.[0].stats64.tx | .bytes + 4 * .packets'; }
    before=$(frame_bytes)
    sleep 1
    awk "BEGIN { print ($(frame_bytes) - $before) * 8e-6 }"
}

as_nobody() { setpriv --reuid=65534 --regid=65534 --clear-groups "$@"; }
