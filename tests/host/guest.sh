# shellcheck shell=bash
# shellcheck disable=SC2016 # The guest's shell expands these.
# What scripts/guest promises to a script, and to its caller.
. tests/lib/host.sh

# guest SCRIPT_TEXT [OPTIONS]...
guest() { run scripts/guest "${@:2}" <(echo "$1"); }

# Built first, as a build's progress would show on standard error.
scripts/guest --build >/dev/null

echo 'printf "%s|" "$@"; echo one >/dev/stderr; echo two >/dev/stderr; sleep 1d & exit 7' >"$WORK/a script"
run scripts/guest "$WORK/a script" 'a b' '' --stock -- '$(x)'
expect_equal "standard output" "$STDOUT" 'a b||--stock|--|$(x)|'
expect_equal "standard error" "$STDERR" $'one\ntwo'
expect_equal "the exit status" $STATUS 7

guest 'kill -SEGV $$'
expect_equal "the status after a signal" $STATUS 139

expect_equal "a large binary output" "$(scripts/guest <(echo 'cat /usr/bin/bash') | sha1sum)" \
    "$(scripts/toolchain cat /usr/bin/bash | sha1sum)"

ESTP_EXAMPLE='a "b"' OTHER=1 guest '. tests/lib/check.sh
    expect_equal "the folder" "$PWD" '"${PWD@Q}"'
    expect_equal "the user" "$(id -u)" 0
    expect_equal "the network namespace" "$(readlink /proc/self/ns/net)" "$(readlink /proc/2/ns/net)"
    expect_equal "the variables" "$ESTP_EXAMPLE ${OTHER-unset}" "a \"b\" unset"
    expect "memory in kB" "$(awk "/MemTotal/ { print \$2 }" /proc/meminfo)" ">" 3000000
    expect_equal "the loaded modules" "$(</proc/modules)" ""
    expect_equal "the module" "$(modinfo -F name "$ESTP_KO")" estp
    hash ip tc ss ethtool nft iperf3 awk modprobe ps unshare estp-testbed estpctl
    touch /tmp/trace /run/trace /etc/trace /usr/trace'
[ $STATUS = 0 ] || fail "$STDERR"
guest 'ls -d /tmp/trace /run/trace /etc/trace /usr/trace'
expect_equal "what an earlier guest left behind" "$STDOUT" ""

mkdir -p "$WORK/shared/inner" "$WORK/private"
ln -s shared "$WORK/link"
ESTP_WORK=$WORK guest 'cd "$ESTP_WORK"; ls; echo a >link/inner/file; echo b >>shared/inner/file' \
    --share "$WORK/link" --share "$WORK/shared/inner"
expect_equal "the folders in sight" "$STDOUT" $'link\nshared'
expect_equal "the file written by two paths" "$(<"$WORK/shared/inner/file")" $'a\nb'

gamble='sleep 70; od -An -N16 -tx8 /dev/urandom; date +%s.%N'
chance() { scripts/guest "$@" <(echo "$gamble"); }
chance --seed 5 >"$WORK/parallel" &
first=$(chance --seed 5)
wait $!
expect_equal "two runs at once with one seed" "$(<"$WORK/parallel")" "$first"
[ "$(chance --seed 6 | sed 1q)" != "${first%$'\n'*}" ] || fail "another seed gave the same numbers"

mkdir -p "$WORK/a/much/deeper/checkout"
cp -R Cargo.toml Kbuild scripts src tables tools "$WORK/a/much/deeper/checkout"
expect_equal "the same seed in another checkout" "$(CARGO_TARGET_DIR=$(realpath "${CARGO_TARGET_DIR:-target}") \
    ESTP_NO_BUILD=1 env -C "$WORK/a/much/deeper/checkout" scripts/guest --seed 5 <(echo "$gamble"))" "$first"

expect_equal "a run by an ordinary user" \
    "$(unshare --map-user=1000 --map-group=1000 scripts/guest <(echo 'id -u'))" 0

# A killed run takes its kernel with it. The kernel's parent is the run, and it leads its own group.
mounts=$(</proc/self/mounts)
echo 'echo up; while :; do :; done' >"$WORK/spin"
scripts/guest "$WORK/spin" >"$WORK/up" &
runner=$!
wait_until test -s "$WORK/up"
kernel=$(pgrep --parent $runner)
expect_equal "the host's mounts" "$(</proc/self/mounts)" "$mounts"
disown $runner
kill -KILL $runner
is_gone() { ! pgrep --pgroup "$kernel" --runstates R,S,D,T,t >/dev/null; }
wait_until is_gone

expect_failure 'cannot read the script nowhere' scripts/guest nowhere
expect_failure 'no script to run' scripts/guest
expect_failure 'unexpected argument .--stok' scripts/guest --stok "$WORK/spin"
expect_failure 'a series such as' scripts/guest --stock --series six "$WORK/spin"
expect_failure 'ESTP_LINUX=7: give a series' env ESTP_LINUX=7 scripts/guest "$WORK/spin"
expect_failure '7.2 or later' env ESTP_LINUX=6.12 scripts/guest "$WORK/spin"
expect_failure 'choose native or portable' env ESTP_BUILD=both scripts/guest "$WORK/spin"
expect_failure 'cannot be used with' scripts/guest --build "$WORK/spin"
expect_failure 'add --stock' scripts/guest --icount "$WORK/spin"
expect_failure 'no kmemleak' scripts/guest --stock --check-heap "$WORK/spin"
expect_failure 'from 128MiB' scripts/guest --memory 3kB "$WORK/spin"
expect_failure 'not a folder' scripts/guest --share Makefile "$WORK/spin"
