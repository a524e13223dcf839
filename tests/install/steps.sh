# shellcheck shell=bash
# An operator's life with ESTP, in the clean system at $1, which is of Debian's suite $2.
. tests/lib/check.sh
system=$1 suite=$2
contracts=$system/etc/estp/contracts.toml

inside() { chroot "$system" env -i PATH=/usr/local/bin:/usr/sbin:/usr/bin DEBIAN_FRONTEND=noninteractive "$@" </dev/null; }
logged() { inside "$@" 2>&1 | tee "$system/proof/last.log"; }
apt_get() { logged apt-get --yes --quiet --no-install-recommends "$@"; }
leftovers() { inside find /etc /usr /var -xdev '(' -name 'estp*' -o -name _estpctl ')' -print -prune; }
packages() { (cd "$system" && printf '/%s\n' proof/"$1"/estp-*.deb); }

# signed_kernel OPTIONS...: the best that scripts/guest finds, of those that a server would install.
signed_kernel() {
    scripts/guest --stock --list "$@" | awk '$3 == "signed" && !found++ { print $1 } END { exit !found }' ||
        fail "the archive has no complete, signed kernel for: scripts/guest --stock $*"
}

# expect_installed RELEASE [BUILD]
expect_installed() {
    expect_match "DKMS's status" "$(inside dkms status)" "${1/+/.}.*installed"
    expect_equal "the build" "$(inside modinfo -k "$1" -F build estp)" "${2:-portable}"
    expect_equal "the services" "$(inside systemctl is-enabled estp estp-routes | xargs)" "enabled enabled"
}

# boot RELEASE TASK: starts the system as it is, with its own kernel, initramfs and systemd. See booted.sh.
boot() {
    rm -f "$system/proof/log"
    echo "$2" >"$system/proof/task"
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

install_the_default_kernel() {
    echo MODULES=list >"$system/etc/initramfs-tools/conf.d/proof"
    printf '%s\n' virtio_pci 9pnet_virtio 9p >"$system/etc/initramfs-tools/modules"
    apt_get install linux-{image,headers}-"$default" dkms iproute2 openssl
}

# With no network, so nothing else can be fetched.
install_the_packages() {
    local TIMEFORMAT='installing took %R s, and %U + %S s of CPU time'
    time logged unshare --net dpkg --install "${new[@]}"
    expect_installed "$default"
    expect_match "the module's signer" "$(inside modinfo -k "$default" -F signer estp)" DKMS
    expect_equal "Rust's tools" "$(inside sh -c 'command -v rustc bindgen clang || true')" ""
    inside test -s /usr/share/man/man8/estpctl.8.gz -a -s /usr/share/bash-completion/completions/estpctl
    cmp "$contracts" ctl/contracts.example.toml
}

write_a_contract() { cat tests/install/contracts.toml >>"$contracts"; }

boot_and_save_a_route() { boot "$default" save; }

# A kernel's image and its headers each run the hooks. Only Debian 13's DKMS can skip a kernel.
add_a_kernel_that_is_too_old() {
    local headers=$system/usr/lib/modules/5.4.0/build
    mkdir -p "$headers/include/generated"
    printf 'CONFIG_%s=y\n' X86_64 MODULES >"$headers/.config"
    echo '#define UTS_RELEASE "5.4.0"' >"$headers/include/generated/utsrelease.h"
    logged sh -c 'for _ in 1 2; do run-parts --exit-on-error --arg=5.4.0 /etc/kernel/header_postinst.d || exit; done' ||
        [ "$suite" = bookworm ]
    expect_equal "the messages about it" "$(grep -c 'Linux 5.4 is too old' "$system/proof/last.log")" 1
    rm -r "${headers%/build}"
}

purge_the_packages() {
    apt_get purge estp-dkms estp-tools
    expect_equal "what is left" "$(leftovers)" ""
}

# The first release's Rust tools are left out: it refuses this kernel before it would use them.
upgrade_from_the_first_release() {
    logged dpkg --install --force-depends "${old[@]}"
    write_a_contract
    cp "$contracts" "$system/proof/written"
    inside estpctl apply --dry-run /etc/estp/contracts.toml
    logged dpkg --install "${new[@]}"
    expect_installed "$default"
    expect_equal "the contracts" "$(<"$contracts")" "$(<"$system/proof/written")"
    expect_equal "the first release's sources" "$(leftovers | grep -F 0.1.0 || true)" ""
    expect_equal "broken packages" "$(inside dpkg --audit)" ""
}

move_to_the_newest_kernel() {
    apt_get install linux-base/trixie-backports linux-{image,headers}-"$newest"
    expect_installed "$newest"
}

boot_with_the_saved_route() { boot "$newest" saved; }

purge_the_upgraded_packages() { purge_the_packages; }

# The system has no Rust, so the object is made in the build root.
make_install() {
    mkdir -p "$system"/proof/{cache,estp/target/release}
    cp -R Cargo.toml Kbuild Makefile ctl packaging scripts src tables tools "$system/proof/estp"
    dpkg-deb --fsys-tarfile dist/estp-tools_*_amd64.deb | tar -xO ./usr/bin/estpctl |
        install /dev/stdin "$system/proof/estp/target/release/estpctl"
    mount --bind "$(dirname "$(scripts/toolchain --path)")" "$system/proof/cache"
    inside make -C /proof/estp install KDIR="/lib/modules/$default/build" ESTP_CACHE=/proof/cache
    umount "$system/proof/cache"
    expect_installed "$default"
    expect_installed "$newest"
}

# With the kernel's Rust metadata, the same command makes the native build, and so does DKMS.
make_metadata_and_install() {
    local kdir=/lib/modules/$newest/build
    apt_get install bc bindgen bison flex libdw-dev libelf-dev libssl-dev rust-src rustc rustfmt xz-utils
    inside make -C /proof/estp metadata KDIR="$kdir"
    inside make -C /proof/estp install KDIR="$kdir"
    expect_installed "$newest" native
}

make_uninstall() {
    write_a_contract
    inside make -C /proof/estp uninstall
    expect_equal "what is left, but for the contracts" "$(leftovers)" /etc/estp
}

install_the_archive() {
    local archive="$system/proof/an archive"
    mkdir -p "$archive"
    tar -xf dist/estp-*-x86_64.tar.gz --strip-components=1 -C "$archive"
    expect_failure 'no configured kernel headers' inside KDIR=/nowhere "/proof/an archive/install"
    expect_equal "what a refused install leaves" "$(leftovers)" ""
    inside KDIR="/lib/modules/$default/build" unshare --net "/proof/an archive/install"
    expect_installed "$default"
    expect_equal "what it built in the archive's folder" "$(find "$archive" -name '*.ko')" ""
}

# The kernel then loads the module before the service runs.
boot_with_estp_as_the_default() {
    write_a_contract
    echo net.ipv4.tcp_congestion_control=estp >"$system/etc/sysctl.d/proof.conf"
    boot "$default" default
}

uninstall_the_archive() {
    inside "/proof/an archive/uninstall"
    expect_equal "what is left, but for the contracts" "$(leftovers)" /etc/estp
}

steps=(install_the_default_kernel install_the_packages add_a_kernel_that_is_too_old)
rm -rf "$system"/proof/{new,old}
install -D -t "$system/proof/new" dist/estp-*_amd64.deb
mapfile -t new < <(packages new)
if [ "$suite" = trixie ]; then
    default=$(signed_kernel --series 6.12)
    newest=$(signed_kernel)
    install -D -t "$system/proof/old" target/first-release/dist/estp-*.deb
    mapfile -t old < <(packages old)
    steps+=(purge_the_packages upgrade_from_the_first_release boot_and_save_a_route move_to_the_newest_kernel
        boot_with_the_saved_route purge_the_upgraded_packages make_install make_metadata_and_install make_uninstall)
else
    default=$(signed_kernel --series 6.1)
    steps+=(write_a_contract boot_and_save_a_route purge_the_packages
        install_the_archive boot_with_estp_as_the_default uninstall_the_archive)
fi

# A mount namespace can only be made where the root is a mount.
mount --bind "$system" "$system"
mount -t proc proc "$system/proc"
cp /etc/{hosts,resolv.conf} "$system/etc"
cp -R tests/lib tests/install/booted.sh "$system/proof"
cp tests/install/*.service "$system/etc/systemd/system"
apt_get update

for step in "${steps[@]}"; do
    if [ -e "$system/proof/$step.done" ]; then continue; fi
    printf '\n==== %s, %d s: %s\n' "$suite" $SECONDS "${step//_/ }"
    $step
    touch "$system/proof/$step.done"
done
printf '\n==== %s, %d s: passed with %s\n' "$suite" $SECONDS "$default ${newest-}"
