# shellcheck shell=bash
# The arm64 packages hold a module and an estpctl that work on Debian's arm64 kernel, and so does the archive.
# DKMS can't run for another architecture here, so the module is built with a cross-compiler.
. tests/lib/host.sh
guest=(scripts/guest --stock --series 6.12 --arch arm64)

for package in dist/estp-*_arm64.deb; do dpkg-deb --extract "$package" "$WORK"; done
sources=$(echo "$WORK"/usr/src/estp-*)
mkdir "$WORK/archive"
tar -xf dist/estp-*-aarch64.tar.gz --strip-components=1 -C "$WORK/archive"
cmp "$WORK/archive/estpctl" "$WORK/usr/bin/estpctl"
cmp {"$WORK/archive","$sources"}/prebuilt/arm64.obj
expect_failure 'Take the archive for x86_64' env DESTDIR="$WORK/stage" "$WORK/archive/install"

kdir=$("${guest[@]}" --print kdir)
scripts/toolchain env CROSS_COMPILE=aarch64-linux-gnu- "$sources/scripts/module" build "$kdir"
cat >"$WORK/carry.sh" <<'END'
. tests/lib/line.sh
insmod "$1"/usr/src/estp-*/estp.ko
line_up rate=2 cbs=15000 rtt=20
"$1/usr/bin/estpctl" contract set 198.51.100.0/24 cir 2M cbs 15kB --route
expect_delivery estp 1000000
echo "==== arm64: passed with $(uname -r)"
END
"${guest[@]}" --no-module --share "$WORK" "$WORK/carry.sh" "$WORK"
