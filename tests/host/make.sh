# shellcheck shell=bash
# `make` builds for a kernel that can take the module, and names each obstacle in one that can't.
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
refuses 'lack the Rust metadata' KDIR="$headers"
expect_match "its cure" "$STDERR" 'make metadata'
refuses 'rustc is missing' KDIR="$complete" RUSTC=absent
refuses 'bindgen is missing' KDIR="$complete" BINDGEN=absent

variant .config '/^CONFIG_RUST=/d'
refuses 'without CONFIG_RUST' KDIR="$kdir"
variant include/generated/utsrelease.h 's/"[0-9]*\.[0-9]*/"6.12/'
refuses 'Linux 6.12 is too old' KDIR="$kdir"
variant .config '/^CONFIG_RUSTC_VERSION_TEXT=/s/ (built from a source tarball)//'
refuses 'another rustc' KDIR="$kdir"
expect_match "the second obstacle too" "$STDERR" 'linux-lib-rust'
refuses 'lack the Rust metadata' metadata KDIR="$kdir"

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
