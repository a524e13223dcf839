# shellcheck shell=bash
# Makes the root of an arm64 guest in the current folder, on the host. Arguments: its packages.
# Nothing in it can run here, so the packages are only unpacked, and a little is set up by hand.
set -euo pipefail
# shellcheck source=scripts/lib/debian.sh
. "$ESTP_CHECKOUT/scripts/lib/debian.sh"

umask 022
rm -rf root
mkdir -p root/{dev,usr/estp/{cache,job}}
bootstrap --quiet --variant=extract --architectures=arm64 --include='?essential' "${@/#/--include=}" |
    tar -x --no-same-owner --exclude=./dev --exclude=./usr/share/{doc,locale,man} -C root
cp root/usr/share/base-passwd/passwd.master root/etc/passwd
cp root/usr/share/base-passwd/group.master root/etc/group
echo 'sshd:*:100:65534::/run/sshd:/usr/sbin/nologin' >>root/etc/passwd
ln -s gawk root/usr/bin/awk
