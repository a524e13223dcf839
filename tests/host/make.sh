# shellcheck shell=bash
# `make` chooses a build that fits the kernel, and names each obstacle where none does.
. tests/lib/host.sh

scripts/guest --stock --build >/dev/null
release=$(scripts/guest --print release)
headers=$(scripts/guest --print headers)
complete=$(scripts/guest --stock --print kdir)

# refuses PATTERN MAKE_ARGUMENTS...
refuses() {
    run scripts/toolchain make --no-print-directory "${@:2}"
    expect_match "the diagnosis" "$STDERR" "$1"
    expect_equal "the status, and no compiler's output" "$STATUS $STDOUT" "2 "
}

# variant FILE SED_SCRIPT: makes $kdir, the stock kernel's headers with one change.
kdir=$(mktemp -d)
trap 'rm -rf "$WORK" "$kdir"' EXIT
variant() {
    scripts/toolchain env -C "$headers" cp --parents .config include/generated/utsrelease.h "$kdir"
    sed -i "$2" "$kdir/$1"
}

refuses 'no configured kernel headers' KDIR="$WORK/nowhere"
refuses 'Use native or portable' KDIR="$headers" ESTP_BUILD=both
refuses 'lack the Rust metadata' KDIR="$headers" ESTP_BUILD=native
expect_match "its cure" "$STDERR" 'make metadata'
refuses 'rustc is missing' KDIR="$complete" RUSTC=absent ESTP_BUILD=native
refuses 'bindgen is missing' KDIR="$complete" BINDGEN=absent ESTP_BUILD=native

variant .config '/^CONFIG_RUST=/d'
refuses 'without CONFIG_RUST' KDIR="$kdir" ESTP_BUILD=native
refuses 'without CONFIG_RUST' metadata KDIR="$kdir"
variant include/generated/utsrelease.h 's/"[0-9]*\.[0-9]*/"6.12/'
refuses 'Linux 6.12 is too old for the native build' KDIR="$kdir" ESTP_BUILD=native
variant include/generated/utsrelease.h 's/"[0-9]*\.[0-9]*/"5.4/'
refuses 'Linux 5.4 is too old' KDIR="$kdir"
variant .config '/^CONFIG_X86_64=/d'
refuses 'another architecture' KDIR="$kdir"
variant .config 's/^CONFIG_RUST=y/CONFIG_CFI=y/'
refuses 'CONFIG_CFI' KDIR="$kdir"
variant .config '/^CONFIG_RUSTC_VERSION_TEXT=/s/ (built from a source tarball)//'
refuses 'another rustc' KDIR="$kdir" ESTP_BUILD=native
expect_match "the second obstacle too" "$STDERR" 'linux-lib-rust'
refuses 'lack the Rust metadata' metadata KDIR="$kdir"

# Debian's headers get the portable build. These differ only in that they work outside /usr/src.
headers=$(scripts/guest --stock --portable --print kdir)
mkdir "$WORK/checkout"
cp -R Kbuild Makefile scripts src tables tools "$WORK/checkout"
run scripts/toolchain make -C "$WORK/checkout" KDIR="$headers"
expect_equal "the status, and no warning" "$STATUS $(grep -Ei 'objtool|modpost:|\.[ch]:|\*\*\*' <<<"$STDERR" || true)" "0 "
expect_match "the choice" "$STDOUT" '^estp: making the portable build, since .* lack the Rust metadata'
expect_equal "the module" "$(scripts/toolchain modinfo -F build "$WORK/checkout/estp.ko")" portable

# An object that assumes what isn't so fails the build.
mkdir "$WORK/checkout/prebuilt"
scripts/object x86_64 "$WORK/object"
for wrong in 's/TCP_INIT_CWND == 10/TCP_INIT_CWND == 11/' 's/snd_cwnd, 0x00000004/snd_cwnd, 0x00000008/' \
    's/HEADERS_CHECKSUM == /HEADERS_CHECKSUM != /'; do
    LC_ALL=C sed "$wrong" "$WORK/object" >"$WORK/checkout/prebuilt/x86_64.obj"
    run scripts/toolchain make -C "$WORK/checkout" KDIR="$headers"
    expect_match "the diagnosis" "$STDERR" 'does not fit this kernel. It needs: .*(INIT_CWND|snd_cwnd|CHECKSUM)'
    expect "the status" $STATUS != 0
done

# From a path that kbuild itself can't take, with rustup's rustc first on the PATH.
make_faulty_checkout
mkdir "$WORK/bin"
printf '#!/bin/sh\necho rustc 1.95.0\n' >"$WORK/bin/rustc"
chmod +x "$WORK/bin/rustc"
scripts/toolchain env PATH="$WORK/bin:/usr/bin" make -C "$FAULTY" KDIR="$complete"
expect_match "the module" "$(scripts/toolchain modinfo -F vermagic "$FAULTY/estp.ko")" "^${release/+/.} "

# From a plain path the build is kept, and must not keep a source of an older version.
cp -R "$FAULTY" "$kdir/plain"
stale=$kdir/plain/target/kbuild/$release/src/moved.rs
install -D /dev/null "$stale"
scripts/toolchain make -C "$kdir/plain" KDIR="$complete"
[ ! -e "$stale" ] || fail "a source that is gone was still there for the build"
