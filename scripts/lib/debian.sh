# shellcheck shell=bash
# Where the cache is, and how a Debian 13 root is made.

ESTP_CACHE=$(realpath -m "${ESTP_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/estp}")
export ESTP_CACHE

say() { echo "estp: $*" >&2; }
die() { say "$*" && exit 125; }

# Installs Debian package $2 on the host unless command $1 is there.
need() {
    command -v "$1" >/dev/null && return
    if [ "$EUID" != 0 ] || ! command -v apt-get >/dev/null; then
        die "$1 is missing. Install it (on Debian or Ubuntu: sudo apt-get install $2)."
    fi
    say "installing $2"
    apt-get -qq update >&2 || say "some of the host's package sources did not answer; going on"
    # shellcheck disable=SC2086 # A list of packages.
    DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends $2 >&2
}

# Prints the mirror that the user or the host names, if any.
named_mirror() {
    # shellcheck disable=SC2016 # apt expands it.
    echo "${ESTP_MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' \
        2>/dev/null | sed -n 1p)}"
}

need_mmdebstrap() {
    [ "$(uname -m)" = x86_64 ] || die "the build root and the guests need an x86-64 host."
    need mmdebstrap "mmdebstrap debian-archive-keyring uidmap"
}

# Writes a tar of Debian 13, or of $SUITE, to standard output. Debian 13 has backports enabled.
# Takes more of mmdebstrap's options.
bootstrap() {
    local mirror mode=root
    need_mmdebstrap
    if [ "$EUID" != 0 ]; then
        mode=unshare
        need newuidmap uidmap
        grep -Eqs "^($(id -un)|$EUID):" /etc/subuid || die "$(id -un) has no subordinate ids. Run:" \
            "sudo usermod --add-subuids 200000-265535 --add-subgids 200000-265535 $(id -un)"
    fi
    mirror=$(named_mirror)
    # With no mirror named, mmdebstrap takes its own default. Backports come from the same place.
    # shellcheck disable=SC2016 # The hook's shell expands it.
    mmdebstrap --mode=$mode --variant=apt --format=tar --skip=chroot/mount/dev,chroot/mount/sys \
        --aptopt='Acquire::Retries "3"' \
        --setup-hook='sed -n "s/ trixie main/ trixie-backports main/p" "$1/etc/apt/sources.list" \
            >"$1/etc/apt/sources.list.d/backports.list"' \
        "$@" "${SUITE:-trixie}" - ${mirror:+"$mirror"}
}
