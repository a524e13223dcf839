# shellcheck shell=bash
# shellcheck disable=SC2317,SC2329 # The functions are called by the lines that come in.
# Runs on a real host, and carries out one line of standard input at a time.
#
# The list of what to put back is kept here, not in the testbed, so the host recovers by itself
# when the testbed is killed, or the network fails and no line comes for a minute.
{
    export LC_ALL=C PATH=$PATH:/usr/local/sbin:/usr/sbin:/sbin
    undos=() pids=()
    scratch=$(mktemp -d) || exit

    put_back() {
        trap '' HUP INT TERM PIPE
        local i
        for ((i = ${#undos[@]} - 1; i >= 0; i--)); do
            eval "${undos[i]}" </dev/null >/dev/null 2>&1 || echo "left undone: ${undos[i]}"
        done
        rm -rf "$scratch"
    }

    # start FLOW COMMAND...: in the background, with its output in a file named by that number.
    start() {
        "${@:2}" >"$scratch/$1" 2>&1 9<&- &
        pids[$1]=$!
    }

    # It looks among this shell's jobs, so a process id that was used again can't mislead it.
    is_running() {
        [[ -n ${pids[$1]-} && $'\n'$(jobs -pr)$'\n' == *$'\n'"${pids[$1]}"$'\n'* ]]
    }

    stop() {
        local flow
        for flow; do
            if is_running "$flow"; then kill -KILL "${pids[flow]}" && wait "${pids[flow]}"; fi
        done 2>/dev/null
        true
    }

    stop_all() {
        stop "${!pids[@]}"
    }

    # set_tcp NAME VALUE
    set_tcp() {
        local file=/proc/sys/net/ipv4/$1 old
        old=$(<"$file") && echo "$2" >"$file" && undos+=("echo '$old' >$file")
    }

    # A module stays in use until its last socket has gone.
    unload() {
        local tries
        for ((tries = 0; tries < 150; tries++)); do
            if [ ! -e "/sys/module/$1/initstate" ] || rmmod "$1"; then return; fi
            sleep 0.2
        done
        false
    }

    # What the kernel loads by itself for a line, an algorithm or ss, the newest first.
    helpers() {
        grep -Eos '^((sch|act|cls|tcp|udp|inet)_\w+|ifb|veth)\b' /proc/modules
    }

    # One that something else has begun to use stays.
    unload_helpers() {
        local tries new
        for ((tries = 0; tries < 4; tries++)); do
            mapfile -t new < <(helpers | grep -vxFf "$scratch/helpers")
            if ((${#new[@]} == 0)) || rmmod "${new[@]}"; then return; fi
            sleep 0.2
        done
    }

    trap put_back EXIT
    trap exit HUP INT TERM PIPE
    helpers >"$scratch/helpers"
    undos+=(unload_helpers)
    while IFS= read -r -t 60 line; do
        eval "$line" </dev/null 2>&1
        printf '\n\036%s\n' $?
    done
    exit
}
