# shellcheck shell=bash
# The files that ESTP installs, for the Debian packages and for `make install` alike.
# The functions run at the top of the sources, and install under $DESTDIR and $PREFIX.

DESTDIR=${DESTDIR-}
PREFIX=${PREFIX:-/usr/local}
VERSION=$(sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)

PROGRAM=$DESTDIR$PREFIX/bin/estpctl
UNIT=$DESTDIR$PREFIX/lib/systemd/system/estp.service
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

# install_tools ESTPCTL
install_tools() {
    local kind unit prefix
    install -D "$1" "$PROGRAM"
    for kind in "${!GENERATED[@]}"; do
        "$1" generate "$kind" | write "${GENERATED[$kind]}"
    done
    unit=$(<packaging/estp.service)
    # systemd splits a command at spaces, and expands each %.
    prefix=${PREFIX//%/%%}
    echo "${unit//@PREFIX@/"${prefix// /\\x20}"}" | write "$UNIT"
    [ -e "$CONTRACTS" ] || write "$CONTRACTS" <ctl/contracts.example.toml
}

# Contracts that somebody has written stay.
uninstall_tools() {
    rm -f "$PROGRAM" "$UNIT" "${GENERATED[@]}"
    if cmp --quiet "$CONTRACTS" ctl/contracts.example.toml; then
        rm "$CONTRACTS"
        rmdir --ignore-fail-on-non-empty "${CONTRACTS%/*}"
    fi
}

# A checkout may lie in /usr/src under the same name. Only our copy has dkms.conf at its top.
is_our_copy() { [ -f "$1/dkms.conf" ] && [ ! -e "$1/Cargo.toml" ]; }

install_dkms_sources() {
    local hook
    sed "s/#MODULE_VERSION#/$VERSION/" packaging/dkms.conf | write "$DKMS_SOURCES/dkms.conf"
    cp -R --parents Kbuild src tables tools/panic_check packaging/dkms-build scripts/{module,rust-metadata,lib/preflight.sh} \
        "$DKMS_SOURCES"
    for hook in "${KERNEL_HOOKS[@]}"; do install -D packaging/kernel-hook "$hook"; done
}

uninstall_dkms_sources() {
    local folder
    for folder in "$DESTDIR"/usr/src/estp-[0-9]*; do
        if is_our_copy "$folder"; then rm -rf "$folder"; fi
    done
    rm -f "${KERNEL_HOOKS[@]}"
}
