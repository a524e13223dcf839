# shellcheck shell=bash
# Unpacks the packages in debs/ into packages/, and the source tree, if they have one, into source/.
rm -rf packages source
# Older packages install into /lib.
mkdir -p packages/usr/lib
ln -s usr/lib packages/lib

# No guest has these devices, and depmod would read each of their modules.
unused=(--exclude='*/kernel/'{sound,drivers/{gpu,hid,hwmon,iio,infiniband,input,media,net/{ethernet,wireless},scsi,staging,usb}})
for deb in debs/*.deb; do
    echo "unpacking ${deb#*/}"
    dpkg-deb --fsys-tarfile "$deb" | tar -x --no-same-owner --keep-directory-symlink "${unused[@]}" -C packages
done

for tarball in packages/usr/src/linux-source-*.tar.xz; do
    [ -e "$tarball" ] || continue
    echo "unpacking the source tree"
    tar -xf "$tarball" --no-same-owner --one-top-level=source --strip-components=1 --exclude=asic_reg
done
