# shellcheck shell=bash
# Two hosts with a real sshd each, in a guest: this namespace is `sender`, and line.sh's `receiver`.
# As `sender-noexec`, the sender can run no program that is copied to it. Includes line.sh.
# shellcheck source=tests/lib/line.sh
. tests/lib/line.sh

line_up rtt=0.1
mkdir -p /run/sshd /tmp/ssh /tmp/scratch /tmp/noexec
mount -t tmpfs -o noexec tmpfs /tmp/noexec
ln -s "$(command -v estpctl)" /usr/local/bin
ssh-keygen -qN '' -t ed25519 -f /tmp/ssh/key
cat >/tmp/ssh/server <<END
HostKey /tmp/ssh/key
AuthorizedKeysFile /tmp/ssh/key.pub
StrictModes no
PidFile none
LoginGraceTime 0
AcceptEnv TMPDIR
END
echo "* $(</tmp/ssh/key.pub)" >/tmp/ssh/known
cat >/tmp/ssh/client <<END
Host sender-noexec
    SetEnv TMPDIR=/tmp/noexec
Host sender*
    HostName 127.0.0.1
Host receiver
    HostName $RECEIVER
Host *
    IdentityFile /tmp/ssh/key
    UserKnownHostsFile /tmp/ssh/known
    KexAlgorithms curve25519-sha256
    ConnectTimeout 120
    SetEnv TMPDIR=/tmp/scratch
END
/usr/sbin/sshd -f /tmp/ssh/server
in_receiver /usr/sbin/sshd -f /tmp/ssh/server

cd /tmp || exit

# shellcheck disable=SC2034 # The caller uses it.
TESTBED=(estp-testbed run --ssh-config /tmp/ssh/client --receiver receiver)

# Makes the sender's port as a real host's is.
plain_port() {
    tc qdisc delete dev port root
    ethtool -K port tso on >/dev/null
}

state() {
    local each='grep -r . /proc/sys/net/ipv4/tcp_[cefnrw]*; ethtool -k port; ip -br link; ip route; ip -6 route
        printf "%s\n" "qdisc show" "actions list action police" "actions list action gact" | tc -batch -'
    { sh -c "$each" && in_receiver sh -c "$each"; } | sed 's/ refcnt [0-9]*//'
    cut -d' ' -f1 /proc/modules | sort
    ls -A /tmp/scratch /tmp/noexec
    pgrep -l -x 'iperf3|watcher|head' || true
}
note_state() { state >/tmp/before; }
is_put_back() { state | cmp -s /tmp/before; }
expect_put_back() {
    state | diff /tmp/before - || fail "$1 left the hosts changed"
    echo "ok: all is put back after $1"
}
figure() { jq -r ".runs[0].metrics.$2" "$1/summary.json"; }
is_sending() { [[ $(ss -Htni dst $RECEIVER) == *bytes_retrans* ]]; }
