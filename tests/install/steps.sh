# shellcheck shell=bash
# An operator's life with the packages, in the clean Debian system at $1.
. tests/lib/check.sh
system=$1

inside() { chroot "$system" env -i PATH=/usr/sbin:/usr/bin DEBIAN_FRONTEND=noninteractive "$@"; }
apt_get() { inside apt-get --yes --quiet --no-install-recommends "$@" 2>&1 | tee "$system/proof/apt.log"; }
package() { echo "/proof/$(basename dist/"$1"_*.deb)"; }
leftovers() { inside find /etc /usr /var -xdev '(' -name 'estp*' -o -name _estpctl ')' -print -prune; }
newest_release() {
    inside apt-cache pkgnames "linux-headers-$1." | sed -En 's/^linux-headers-([^-]*-amd64)$/\1/p' | sort -V | tail -n1
}

expect_installed() {
    expect_match "DKMS's status" "$(inside dkms status)" "${1/+/.}.*installed"
    expect_match "the module's signer" "$(inside modinfo -k "$1" -F signer estp)" DKMS
}

expect_one_refusal() {
    expect_equal "the messages about $default" \
        "$(grep -c "^estp: cannot build the module for $default" "$system/proof/apt.log")" 1
    expect_equal "broken packages" "$(inside dpkg --audit)" ""
}

# boot RELEASE: starts the system as it is, with its own kernel, initramfs and systemd.
boot() {
    cp tests/install/contracts.toml "$system/etc/estp"
    rm -f "$system/proof/log"
    timeout --foreground 20m scripts/toolchain --bind "$system" /usr/estp/job \
        qemu-system-x86_64 -nodefaults -no-reboot -display none -nic none \
        -machine q35 -accel tcg -cpu qemu64,+rdrand,+popcnt -smp 2 -m 1024 -serial file:/usr/estp/job/proof/console \
        -virtfs local,mount_tag=root,path=/usr/estp/job,security_model=none,multidevs=remap \
        -kernel "$system/boot/vmlinuz-$1" -initrd "$system/boot/initrd.img-$1" \
        -append "root=root rootfstype=9p rootflags=trans=virtio,cache=loose,msize=512000 rw console=ttyS0 \
            panic=-1 panic_on_warn=1 no_timer_check quiet systemd.unit=proof.service systemd.getty_auto=no" ||
        echo "the machine did not stop by itself"
    cat "$system/proof/log" || tail -n 50 "$system/proof/console"
    expect_equal "the booted system's verdict" "$(tail -n1 "$system/proof/log")" "carried on $1"
}

install_the_older_kernel() {
    echo MODULES=list >"$system/etc/initramfs-tools/conf.d/proof"
    printf '%s\n' virtio_pci 9pnet_virtio 9p >"$system/etc/initramfs-tools/modules"
    apt_get install linux-base/trixie-backports linux-{image,headers}-"$older"
}

install_the_packages() {
    apt_get reinstall "$(package estp-dkms)" "$(package estp-tools)"
    expect_installed "$older"
    inside test -s /usr/share/man/man8/estpctl.8.gz -a -s /usr/share/bash-completion/completions/estpctl
    inside estpctl --version
}

boot_the_older_kernel() { boot "$older"; }

add_a_kernel_without_rust() {
    apt_get install linux-{image,headers}-"$default"
    expect_one_refusal
}

move_to_the_newer_kernel() {
    apt_get install linux-{image,headers}-"$newer"
    expect_installed "$newer"
}

# The default algorithm this time, which loads the module before the service does.
boot_the_newer_kernel() {
    echo net.ipv4.tcp_congestion_control=estp >"$system/etc/sysctl.d/proof.conf"
    boot "$newer"
    rm "$system/etc/sysctl.d/proof.conf"
}

remove_the_older_kernel_and_reinstall() {
    apt_get purge linux-{image,headers,binary,modules}-"$older"
    apt_get reinstall "$(package estp-dkms)"
    expect_installed "$newer"
    expect_one_refusal
    expect_equal "regenerations, now that the metadata is cached" \
        "$(grep -c regenerating "$system/var/cache/estp/$newer/build.log")" 0
    [ ! -e "$system/var/cache/estp/$older" ] || fail "the removed kernel's metadata is still there"
}

# The metadata is put aside for the next step, as it has been made from nothing twice already.
remove_the_packages() {
    cp -aT "$system/var/cache/estp" "$system/proof/metadata"
    apt_get purge estp-dkms estp-tools
    expect_equal "what is left" "$(leftovers)" ""
}

make_install() {
    cp -aT "$system/proof/metadata" "$system/var/cache/estp"
    mkdir -p "$system/proof/estp/target/release"
    cp -R Cargo.toml Kbuild Makefile ctl packaging scripts src tables tools "$system/proof/estp"
    cp target/debian/release/estpctl "$system/proof/estp/target/release"
    inside make -C /proof/estp install KDIR="/lib/modules/$newer/build"
    expect_installed "$newer"
    expect_equal "the service" "$(inside systemctl is-enabled estp.service)" enabled
}

make_uninstall() {
    cp tests/install/contracts.toml "$system/etc/estp"
    inside make -C /proof/estp uninstall
    expect_equal "what is left, but for the contracts" "$(leftovers)" /etc/estp
}

mount -t proc proc "$system/proc"
cp /etc/{hosts,resolv.conf} "$system/etc"
cp -R dist/estp-*.deb tests/lib tests/install/booted.sh "$system/proof"
cp tests/install/*.service "$system/etc/systemd/system"
apt_get update
default=$(newest_release 6.12) older=$(newest_release 7.2) newer=$(newest_release 7.3)
echo "Debian's default kernel is $default, the older one $older, and the newer one $newer."

for step in install_the_older_kernel install_the_packages boot_the_older_kernel add_a_kernel_without_rust \
    move_to_the_newer_kernel boot_the_newer_kernel remove_the_older_kernel_and_reinstall remove_the_packages \
    make_install make_uninstall; do
    if [ -e "$system/proof/$step.done" ]; then continue; fi
    printf '\n==== %d s: %s\n' $SECONDS "${step//_/ }"
    $step
    touch "$system/proof/$step.done"
done
printf '\n==== %d s: passed\n' $SECONDS
