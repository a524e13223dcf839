# shellcheck shell=bash
# Packs an initramfs that can mount the host's folders. Arguments: the kernel's /usr, its release.
usr=$1 release=$2

depmod --basedir "$usr" "$release"
rm -rf tree
mkdir -p tree/{modules,new}
cp /usr/bin/busybox tree/
install /usr/estp/job/tools/guest/boot/init.sh tree/init

# Numbered, so that they load in the order of their dependencies.
number=10
modprobe --dirname "$usr" --set-version "$release" --show-depends --all virtio_pci 9pnet_virtio 9p overlay |
    awk '$1 == "insmod" && !seen[$2]++ { print $2 }' |
    while read -r module; do
        number=$((number + 1))
        xzcat "$module" >tree/modules/$number.ko
    done

(cd tree && find . | cpio --quiet --create --format=newc --owner=0:0) >initramfs.part
mv initramfs.part initramfs
