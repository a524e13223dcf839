# shellcheck shell=bash
# Asks Debian's archive, with the host's apt so that the answer needn't wait for the build root.
# Keeps apt's state in the current folder, and leaves the host's alone.
#
#     archive.sh SUITE ARCH list                                  prints the kernel packages' records
#     archive.sh SUITE ARCH download FOLDER PACKAGE=VERSION...
set -euo pipefail
# shellcheck source=scripts/lib/debian.sh
. "$ESTP_CHECKOUT/scripts/lib/debian.sh"
suite=$1 arch=$2

need_mmdebstrap
mirror=$(named_mirror)
[ -n "$mirror" ] || mirror=$(awk '{ print $2; exit }' "$("$ESTP_CHECKOUT/scripts/toolchain" --path)/etc/apt/sources.list")
# kbuild's programs must run here, whatever the kernel's architecture.
architectures=$(printf '%s\n' amd64 "$arch" | sort -u | paste -sd,)
echo "deb [arch=$architectures target=Packages signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]" \
    "$mirror $suite main" >sources.list
mkdir -p lists/partial
apt=(apt-get -qq -o Dir::Etc::SourceList="$PWD/sources.list" -o Dir::Etc::SourceParts=/dev/null
    -o Dir::State::Lists="$PWD/lists" -o Dir::State::status=/dev/null -o Dir::Cache="$PWD"
    -o APT::Architecture=amd64 -o APT::Architectures="$architectures" -o APT::Sandbox::User="$(id -un)"
    -o Acquire::Retries=3)

"${apt[@]}" --error-on=any update >&2
case $3 in
list) /usr/lib/apt/apt-helper cat-file lists/*_Packages* | sed -n '/^Package: linux-/,/^$/p' ;;
download) cd "$4" && "${apt[@]}" download "${@:5}" >&2 ;;
esac
