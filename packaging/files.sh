# shellcheck shell=bash
# The files that ESTP installs, for the Debian packages, the archives and `make install` alike.
# The functions run at the top of a checkout or an archive, and install under $DESTDIR and $PREFIX.

DESTDIR=${DESTDIR-}
PREFIX=${PREFIX:-/usr/local}

is_checkout() { [ -e Cargo.toml ]; }
if is_checkout; then VERSION=$(sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml); else VERSION=$(<VERSION); fi

PROGRAM=$DESTDIR$PREFIX/bin/estpctl
UNITS=("$DESTDIR$PREFIX"/lib/systemd/system/estp{,-routes}.service)
CONTRACTS=$DESTDIR/etc/estp/contracts.toml
declare -A GENERATED=(
    [man]=$DESTDIR$PREFIX/share/man/man8/estpctl.8
    [bash]=$DESTDIR$PREFIX/share/bash-completion/completions/estpctl
    [fish]=$DESTDIR$PREFIX/share/fish/vendor_completions.d/estpctl.fish
    [zsh]=$DESTDIR$PREFIX/share/zsh/${ZSH_FOLDER:-site-functions}/_estpctl
)
DKMS_SOURCES=$DESTDIR/usr/src/estp-$VERSION
KERNEL_HOOKS=("$DESTDIR"/etc/kernel/{,header_}postinst.d/estp)

write() { install -D -m644 /dev/stdin "$1"; }

# install_tools ESTPCTL [ONE_THAT_RUNS_HERE]
install_tools() {
    local kind unit text prefix
    install -D "$1" "$PROGRAM"
    for kind in "${!GENERATED[@]}"; do
        "${2:-$1}" generate "$kind" | write "${GENERATED[$kind]}"
    done
    # systemd splits a command at spaces, and expands each %.
    prefix=${PREFIX//%/%%}
    for unit in "${UNITS[@]}"; do
        text=$(<"packaging/${unit##*/}")
        echo "${text//@PREFIX@/"${prefix// /\\x20}"}" | write "$unit"
    done
}

install_contracts() { [ -e "$CONTRACTS" ] || write "$CONTRACTS" <ctl/contracts.example.toml; }

# Contracts that somebody has written stay.
uninstall_tools() {
    rm -f "$PROGRAM" "${UNITS[@]}" "${GENERATED[@]}"
    if cmp --quiet "$CONTRACTS" ctl/contracts.example.toml; then
        rm "$CONTRACTS"
        rmdir --ignore-fail-on-non-empty "${CONTRACTS%/*}"
    fi
}

# copy_module_sources FOLDER [ARCH.obj]: what the portable build needs, or without its object the native one.
copy_module_sources() {
    mkdir -p "$1"
    cp -R --parents Kbuild packaging/dkms-build scripts/{module,lib/preflight.sh} "$1"
    if [ -n "${2-}" ]; then
        cp -R --parents src/kernel/glue "$1"
        install -D -m644 -t "$1/prebuilt" "$2"
    else
        cp -R --parents src tables tools/panic_check scripts/rust-metadata "$1"
    fi
}

# A checkout may lie in /usr/src under the same name. Only our copy has dkms.conf at its top.
is_our_copy() { [ -f "$1/dkms.conf" ] && [ ! -e "$1/Cargo.toml" ]; }

# install_dkms_sources [ARCH.obj]
install_dkms_sources() {
    local hook
    sed "s/#MODULE_VERSION#/$VERSION/" packaging/dkms.conf | write "$DKMS_SOURCES/dkms.conf"
    copy_module_sources "$DKMS_SOURCES" "${1-}"
    for hook in "${KERNEL_HOOKS[@]}"; do install -D packaging/kernel-hook "$hook"; done
}

uninstall_dkms_sources() {
    local folder
    for folder in "$DESTDIR"/usr/src/estp-[0-9]*; do
        if is_our_copy "$folder"; then rm -rf "$folder"; fi
    done
    rm -f "${KERNEL_HOOKS[@]}"
}
