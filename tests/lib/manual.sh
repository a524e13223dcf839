# shellcheck shell=bash
# Runs the commands of the manual as they are printed. Includes ctl.sh.
# shellcheck source=tests/lib/ctl.sh
. "$(dirname "${BASH_SOURCE[0]}")/ctl.sh"

DOCS=$PWD/docs
# Figures and the widths of columns may differ from the page's.
shape() { sed -E 's/[0-9]+(\.[0-9]+)?/N/g; s/[KMG]Bytes/Bytes/; s/ +/ /g; s/^ | $//g' "$@"; }

# follow PAGE [HEADING]: runs each line with a prompt, and leaves all their output in $SAID.
follow() {
    local line output='' count=0 run
    SAID=
    while IFS= read -r -u3 line; do
        if [[ $line =~ ^\ {4}(near|far)?([#$])\ (.*) ]]; then
            echo "$line"
            run=() output=/tmp/output-$((++count))
            [ "${BASH_REMATCH[1]}" != far ] || run+=(in_receiver)
            [ "${BASH_REMATCH[2]}" = '#' ] || run+=(setpriv --reuid=65534 --regid=65534 --clear-groups)
            "${run[@]}" bash -eo pipefail -c "${BASH_REMATCH[3]}" >$output 2>&1 3<&- || fail "$(<$output)"
            sed 's/^/    /' $output
            SAID+=$(<$output)$'\n'
            # The time to read it.
            sleep 0.5
        elif [[ $output && $line == '    '* ]]; then
            grep -qxF -- "$(shape <<<"$line")" <(shape $output) || UNSEEN+=("$1: $line")
        else
            output=
        fi
    done 3< <(awk -v wanted="## ${2-}" '/^## / { on = index($0, wanted) == 1 } on' "$DOCS/$1")
    expect "the commands of $*" $count '>' 0
}

# two_hosts SETTING=VALUE...: a line between hosts with the manual's devices, and Linux's own buffers.
two_hosts() {
    line_up "$@"
    for host in env in_receiver; do
        $host ip link set port name eth0
        $host sysctl -q net.ipv4.tcp_wmem='4096 16384 4194304' net.ipv4.tcp_rmem='4096 131072 6291456'
    done
}

# Each line of output that a page shows must have been printed.
expect_as_shown() {
    [ ${#UNSEEN[@]} = 0 ] || fail "no command printed these lines:$(printf '\n%s' "${UNSEEN[@]}")"
}

# The module, as `make` and an installer leave it.
install -D "$ESTP_KO" "/lib/modules/$(uname -r)/updates/estp.ko"
depmod 2>/dev/null
install -D "$ESTP_KO" /tmp/sources/estp.ko
cd /tmp/sources || exit
UNSEEN=()
