# shellcheck shell=bash
# shellcheck disable=SC2034,SC2154 # The caller sets $kdir, and reads $arch.
# Checks that the kernel in $kdir can take the module, and that the tools for it are here.

OLDEST_SERIES=5.10
OLDEST_NATIVE_SERIES=7.2
problems=()

# problem CAUSE CURE: notes it, so that the user learns of all of them at once.
problem() { problems+=("  - $1" "    $2"); }

stop_if_refused() {
    [ ${#problems[@]} != 0 ] || return 0
    printf '%s\n' "estp: cannot build the module for ${release:-$kdir}:" "${problems[@]}" >&2
    exit 3
}

refuse() { problem "$@" && stop_if_refused; }

option() { sed -n "s/^CONFIG_$1=//p" "$kdir/.config" | tr -d '"'; }
is_set() { [ "$(option "$1")" = y ]; }
has() { command -v "$1" >/dev/null; }
has_metadata() { [ -e "$1/rust/libkernel.rmeta" ]; }
is_at_least() { printf '%s\n' "$1" "$series" | sort --version-sort --check=quiet; }
has_native_support() { is_set RUST && is_at_least $OLDEST_NATIVE_SERIES; }
is_debian_kernel() { [ -e "$kdir/.kernelvariables" ]; }

# What both builds need. Sets $release, $series and $arch.
check_kernel() {
    local compiler
    [ -r "$kdir/.config" ] || refuse "$kdir holds no configured kernel headers." \
        "Install them (Debian: apt-get install linux-headers-$(uname -r)), or set KDIR. \`make demo\` needs none."
    kdir=$(realpath "$kdir")
    release=$(sed -n 's/^#define UTS_RELEASE "\(.*\)"/\1/p' "$kdir/include/generated/utsrelease.h" 2>/dev/null) || true
    series=$(grep -Eo '^[0-9]+\.[0-9]+' <<<"$release") || series=$OLDEST_SERIES
    is_at_least $OLDEST_SERIES || refuse "Linux $series is too old." "Use $OLDEST_SERIES or later."
    if is_set UML && is_set X86_64; then
        arch=um
        if is_set KASAN; then arch=um-kasan; fi
    elif is_set X86_64; then
        arch=x86_64
    elif is_set ARM64 && ! is_set CPU_BIG_ENDIAN; then
        arch=arm64
    else
        refuse "this kernel is for another architecture." "Use one for x86-64, or for little-endian arm64."
    fi
    is_set MODULES || problem "this kernel was built without CONFIG_MODULES." "Use one that has it."
    [ -n "$release" ] || problem "this kernel tree is configured, but not built." "Run make in it first."
    [[ $kdir != *[[:space:]:]* ]] || problem "kbuild can't use a path with a space or a colon." "Move $kdir."

    compiler=$(option CC_VERSION_TEXT | cut -d' ' -f1)
    if is_set CC_IS_CLANG; then compiler=clang; elif ! is_debian_kernel; then compiler=${CROSS_COMPILE-}gcc; fi
    has "$compiler" || [ -n "${LLVM-}${CC-}" ] || problem "$compiler is missing." "Install the C compiler that built the kernel."
}

check_portable() {
    if is_set CFI || is_set CFI_CLANG; then
        problem "this kernel checks indirect calls (CONFIG_CFI), which only the native build supports." \
            "Run \`make ESTP_BUILD=native\` to see what that needs, or use a kernel without the option."
    fi
}

# What the native build needs, but for the metadata. Sets $RUSTC and $BINDGEN.
check_native() {
    local wanted found version candidate
    local cure="Plain \`make\` needs no Rust in the kernel: it then makes the portable build."
    if ! is_set RUST; then
        problem "this kernel was built without CONFIG_RUST." "$cure" && return
    elif ! is_at_least $OLDEST_NATIVE_SERIES; then
        problem "Linux $series is too old for the native build, which needs $OLDEST_NATIVE_SERIES." "$cure" && return
    elif is_set RUST_INLINE_HELPERS && is_set LTO_CLANG; then
        problem "with CONFIG_RUST_INLINE_HELPERS and LTO, the native build can't check its layout." "$cure" && return
    fi
    wanted=$(option RUSTC_VERSION_TEXT)
    version=$(grep -Eo '[0-9]+\.[0-9]+' <<<"$wanted" | sed -n 1p) || true
    # rustup's rustc often hides the distribution's, which is the one that built the kernel.
    for candidate in ${RUSTC:-rustc /usr/bin/rustc /usr/bin/rustc-$version}; do
        if [ "$("$candidate" --version 2>/dev/null)" = "$wanted" ]; then RUSTC=$candidate && break; fi
    done
    RUSTC=${RUSTC:-rustc}
    found=$("$RUSTC" --version 2>/dev/null) || found=
    if [ -z "$found" ]; then
        problem "rustc is missing. The kernel was built by $wanted." \
            "Install your distribution's (Debian: apt-get install rustc), or set RUSTC."
    elif [ "$found" != "$wanted" ]; then
        problem "the kernel was built by $wanted, and this is another rustc: $found." \
            "Install that very build (your distribution's package, not rustup's), or set RUSTC to it."
    fi

    BINDGEN=${BINDGEN:-bindgen}
    has "$BINDGEN" || problem "bindgen is missing." "Install it (Debian: apt-get install bindgen), or set BINDGEN."
}

no_metadata() {
    local cure="Install it (Ubuntu: linux-lib-rust-$release), or set KDIR to the tree that the kernel was built in."
    if is_debian_kernel; then cure="Run \`make metadata\` to regenerate it, once for each kernel."; fi
    problem "its headers lack the Rust metadata (rust/libkernel.rmeta)." "$cure"
}

check_regeneration_tools() {
    local package missing=()
    for package in bc bison flex libdw-dev libelf-dev libssl-dev rust-src rustfmt xz-utils; do
        [ "$(dpkg-query --show --showformat='${db:Status-Status}' $package 2>/dev/null)" = installed ] ||
            missing+=("$package")
    done
    [ ${#missing[@]} = 0 ] ||
        problem "packages that regenerating the Rust metadata needs are missing." "Run: apt-get install ${missing[*]}"
}
