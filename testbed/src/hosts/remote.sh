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

    # receive NAME BYTES: what isn't read of them would be taken for commands, so a failure is the end.
    receive() {
        { head -c "$2" <&8 >"$scratch/$1" && chmod +x "$scratch/$1"; } 2>&7 || exit
    }

    # start JOB COMMAND...: in the background, with its output in a file named by that number.
    start() {
        "${@:2}" >"$scratch/$1" 2>&1 7>&- 8<&- 9<&- &
        pids[$1]=$!
    }

    # serve PORT: an iperf3 that knows this option can give up after two minutes without data.
    serve() {
        local patience=()
        [[ $(iperf3 --help 2>&1) != *--rcv-timeout* ]] || patience=(--rcv-timeout 86400000)
        exec iperf3 --server --one-off --interval 0 --port "$1" "${patience[@]}"
    }

    # fed BYTES IPERF3...: it sends so much, and then waits for more of a file that never ends.
    fed() {
        local pipe=$scratch/pipe$BASHPID
        mkfifo "$pipe" || return
        head -c "$1" /dev/zero >"$pipe" &
        exec "${@:2}" --file /dev/stdin <>"$pipe"
    }

    # It looks among this shell's jobs, so a process id that was used again can't mislead it.
    is_running() {
        [[ -n ${pids[$1]-} && $'\n'$(jobs -pr)$'\n' == *$'\n'"${pids[$1]}"$'\n'* ]]
    }

    # Waits for a job, and has its status.
    output_of() {
        local status=0
        wait "${pids[$1]}" || status=$?
        cat "$scratch/$1" && return "$status"
    }

    stop() {
        local job
        for job; do
            if is_running "$job"; then kill -KILL "${pids[job]}" && wait "${pids[job]}"; fi
        done 2>/dev/null
        true
    }

    stop_all() {
        stop "${!pids[@]}"
    }

    # set_net NAME VALUE
    set_net() {
        local file=/proc/sys/net/$1 old
        old=$(<"$file") && echo "$2" >"$file" && undos+=("echo '$old' >$file")
    }

    # raise_net NAME NUMBER
    raise_net() {
        (($(<"/proc/sys/net/$1") >= $2)) || set_net "$@"
    }

    # remove COMMAND...: after a set-up that failed midway the part isn't there, which is as good.
    # An action stays bound, and the kernel refuses to delete it, for a while after its filter.
    remove() {
        local tries said
        local absent='(Cannot|Failed to) find|(index|kind) not found|Invalid handle|handle of zero|No such file'
        for ((tries = 0; tries < 150; tries++)); do
            if said=$("$@" 2>&1) || [[ $said =~ $absent ]]; then return; fi
            sleep 0.2
        done
        false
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

    exec 7>&2 8<&0
    trap put_back EXIT
    trap exit HUP INT TERM PIPE
    helpers >"$scratch/helpers"
    undos+=(unload_helpers)
    # Until its first change a host can wait longer, as it must while the other takes an upload.
    while IFS= read -r -t $((${#undos[@]} > 1 ? 60 : 900)) line; do
        eval "$line" </dev/null 2>&1
        printf '\n\036%s\n' $?
    done
    exit
}
