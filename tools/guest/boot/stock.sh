# shellcheck shell=bash
# Makes Debian's unpacked packages fit to boot and to build against, where they are.
# Arguments: the packages' /usr, the kernel's release, and a busybox that it can run.
usr=$1 release=$2 busybox=$3

# The headers, which take it that they are in /usr/src.
rm -rf kdir
mkdir kdir
headers=$usr/src/linux-headers-$release
find "$headers/" -mindepth 1 -maxdepth 1 ! -name Makefile -exec ln -st kdir {} +
sed -e "s,^KBUILD_OUTPUT=.*,KBUILD_OUTPUT=$PWD/kdir," -e "s,^include /usr,include $usr," "$headers/Makefile" >kdir/Makefile

# An initramfs that can mount the host's folders.
[ -e "$usr/lib/modules/$release/modules.dep.bin" ] || depmod --basedir "$usr" "$release"
rm -rf tree
mkdir -p tree/{modules,new}
cp "$busybox" tree/
install /usr/estp/job/tools/guest/boot/init.sh tree/init
file_system=(virtiofs)
if grep -q '^CONFIG_9P_FS=' kdir/.config; then file_system=(9pnet_virtio 9p); fi

# Numbered, so that they load in the order of their dependencies.
number=10
modprobe --dirname "$usr" --set-version "$release" --show-depends --all virtio_pci "${file_system[@]}" overlay |
    awk '$1 == "insmod" && !seen[$2]++ { print $2 }' |
    while read -r module; do
        number=$((number + 1))
        xzcat --force "$module" >tree/modules/$number.ko
    done

(cd tree && find . | cpio --quiet --create --format=newc --owner=0:0) >initramfs.part
mv initramfs.part initramfs
