# shellcheck shell=bash
# shellcheck disable=SC2154 # The caller sets $kdir.
# Checks that the kernel in $kdir can take the module, and that the tools for it are here.

OLDEST_SERIES=7.2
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
is_debian_kernel() { [ -e "$kdir/.kernelvariables" ]; }

# Sets $release and $series. Nothing else is worth saying about a kernel that fails here.
check_kernel() {
    [ -r "$kdir/.config" ] || refuse "$kdir holds no configured kernel headers." \
        "Install them (Debian: apt-get install linux-headers-$(uname -r)), or set KDIR. \`make demo\` needs none."
    kdir=$(realpath "$kdir")
    release=$(sed -n 's/^#define UTS_RELEASE "\(.*\)"/\1/p' "$kdir/include/generated/utsrelease.h" 2>/dev/null) || true
    is_set RUST || refuse "this kernel was built without CONFIG_RUST." \
        "Use one that has it, such as Debian 13's from trixie-backports ($OLDEST_SERIES or later)."
    series=$(grep -Eo '^[0-9]+\.[0-9]+' <<<"$release") || series=$OLDEST_SERIES
    printf '%s\n' $OLDEST_SERIES "$series" | sort --version-sort --check=quiet ||
        refuse "Linux $series is too old." "Use $OLDEST_SERIES or later."
    is_set MODULES || problem "this kernel was built without CONFIG_MODULES." "Use one that has it."
    [ -n "$release" ] || problem "this kernel tree is configured, but not built." "Run make in it first."
    [[ $kdir != *[[:space:]:]* ]] || problem "kbuild can't use a path with a space or a colon." "Move $kdir."
}

# Sets $RUSTC and $BINDGEN.
check_tools() {
    local wanted found version candidate compiler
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

    compiler=$(option CC_VERSION_TEXT | cut -d' ' -f1)
    if is_set CC_IS_CLANG; then compiler=clang; elif ! is_debian_kernel; then compiler=gcc; fi
    has "$compiler" || [ -n "${LLVM-}" ] || problem "$compiler is missing." "Install the C compiler that built the kernel."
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
