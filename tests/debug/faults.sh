# shellcheck shell=bash
# The debug kernel passes a sound module, and catches each kind of fault that it is there for.
. tests/lib/host.sh
make_faulty_checkout

"$FAULTY/scripts/guest" --debug <(echo "insmod \$ESTP_KO")
expect_fault use-after-free 'KASAN: slab-use-after-free' --debug
expect_fault leak 'unreferenced object' --debug
expect_fault lock-order 'circular locking dependency' --debug
expect_fault atomic-sleep 'sleeping function called from invalid context' --debug

# The checks reach into Rust too: the real module, made to free a socket's state too early.
planted=$WORK/planted
mkdir "$planted"
cp -R Cargo.toml Kbuild scripts src tables tools "$planted"
sed -i 's/KBox::from_raw((\*self.0).state)/drop(&); &/' "$planted/src/kernel/tcp/state.rs"
if cmp --quiet {.,"$planted"}/src/kernel/tcp/state.rs; then fail "the place for the planted fault has moved"; fi
# shellcheck disable=SC2016 # The guest's shell expands it.
run "$planted/scripts/guest" --debug <(echo 'insmod $ESTP_KO
    sysctl -q net.ipv4.tcp_congestion_control=estp
    socat -u TCP-LISTEN:5000 /dev/null & sleep 1
    echo >/dev/tcp/127.0.0.1/5000; sleep 1')
expect_match "the planted fault" "$STATUS $STDERR" 'KASAN: slab-use-after-free in _R.*estp'
expect_equal "the status after it" $STATUS 125
