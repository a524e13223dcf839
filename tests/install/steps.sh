# shellcheck shell=bash
# An operator's life with the packages, in the clean Debian system at $1.
. tests/lib/check.sh
system=$1

step() { printf '\n==== %d s: %s\n' $SECONDS "$*"; }
inside() { chroot "$system" env -i PATH=/usr/sbin:/usr/bin DEBIAN_FRONTEND=noninteractive "$@"; }
apt_get() { inside apt-get --yes --quiet --no-install-recommends "$@" 2>&1 | tee "$system/apt.log"; }
modules() { find "$system/usr/lib/modules" -name 'estp.ko*'; }
newest_release() {
    inside apt-cache pkgnames "linux-headers-$1." | sed -En 's/^linux-headers-([^-]*-amd64)$/\1/p' | sort -V | tail -n1
}

# boot RELEASE: starts the system as it is, with its own kernel, initramfs and systemd.
boot() {
    rm -f "$system/proof/log"
    timeout 20m scripts/toolchain qemu-system-x86_64 -nodefaults -no-reboot -display none -nic none \
        -machine q35 -accel tcg -cpu qemu64,+rdrand -smp 2 -m 1024 -serial "file:$system/proof/console" \
        -virtfs "local,mount_tag=root,path=$system,security_model=none,multidevs=remap" \
        -kernel "$system/boot/vmlinuz-$1" -initrd "$system/boot/initrd.img-$1" \
        -append "root=root rootfstype=9p rootflags=trans=virtio,cache=loose,msize=512000 rw console=ttyS0 \
            panic=-1 panic_on_warn=1 no_timer_check quiet systemd.unit=proof.service systemd.getty_auto=no" ||
        echo "the machine did not stop by itself"
    cat "$system/proof/log" || tail -n 50 "$system/proof/console"
    expect_equal "the booted system's verdict" "$(tail -n1 "$system/proof/log")" "carried on $1"
}

mkdir "$system/proof"
cp -R dist/estp-*.deb tests/lib tests/install/booted.sh "$system/proof"
cp tests/install/proof.service "$system/etc/systemd/system"
echo MODULES=list >"$system/etc/initramfs-tools/conf.d/proof"
printf '%s\n' virtio_pci 9pnet_virtio 9p >>"$system/etc/initramfs-tools/modules"
default=$(newest_release 6.12) older=$(newest_release 7.2) newer=$(newest_release 7.3)

step "install the packages beside Linux $default, which can't take the module"
apt_get install "linux-headers-$default"
apt_get install "/proof/$(basename dist/estp-dkms_*)" "/proof/$(basename dist/estp-tools_*)"
expect_equal "the number of messages" "$(grep -c "^estp: cannot build the module for $default" "$system/apt.log")" 1
expect_equal "broken packages, and modules" "$(inside dpkg --audit)$(modules)" ""
inside test -s /usr/share/man/man8/estpctl.8.gz -a -s /usr/share/bash-completion/completions/estpctl
cp tests/install/contracts.toml "$system/etc/estp"

for release in "$older" "$newer"; do
    step "move to Linux $release"
    apt_get install linux-base/trixie-backports linux-{image,headers}-"$release"
    expect_match "DKMS's status" "$(inside dkms status)" "${release/+/.}.*installed"
    expect_match "the module's signer" "$(inside modinfo -k "$release" -F signer estp)" DKMS
    step "boot it"
    boot "$release"
done

step "remove the older kernel, and install the module again"
apt_get purge linux-{image,headers,binary,modules}-"$older"
apt_get reinstall "/proof/$(basename dist/estp-dkms_*)"
expect_match "the module" "$(modules)" "${newer/+/.}"
expect_equal "regenerations, now that the metadata is cached" \
    "$(grep -c regenerating "$system/var/cache/estp/$newer/build.log")" 0
[ ! -e "$system/var/cache/estp/$older" ] || fail "the removed kernel's metadata is still there"

step "remove the packages"
apt_get purge estp-dkms estp-tools
leftovers() { inside find /etc /usr /var -xdev '(' -name 'estp*' -o -name _estpctl ')'; }
expect_equal "what is left" "$(leftovers)" ""

step "make install and make uninstall, with DKMS"
mkdir -p "$system/proof/estp/target/release"
cp -R Cargo.toml Kbuild Makefile ctl packaging scripts src tables "$system/proof/estp"
cp target/debian/release/estpctl "$system/proof/estp/target/release"
inside make -C /proof/estp install KDIR="/lib/modules/$newer/build"
expect_match "DKMS's status" "$(inside dkms status)" "${newer/+/.}.*installed"
cp tests/install/contracts.toml "$system/etc/estp"
boot "$newer"
inside make -C /proof/estp uninstall
expect_equal "what is left" "$(leftovers)" /etc/estp
step passed
