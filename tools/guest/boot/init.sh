#!/busybox sh
# shellcheck shell=dash
# The stock guest's first process: mounts the host's folders, and hands over to the real init.
set -e
for module in /modules/*; do
    /busybox insmod "$module"
done
job=/usr/estp/job
options=trans=virtio,version=9p2000.L,msize=512000
if [ "${estp_fs-}" = virtiofs ]; then
    /busybox mount -t virtiofs -o ro root /new
    /busybox mount -t virtiofs job /new$job
else
    /busybox mount -t 9p -o ro,$options,cache=loose root /new
    /busybox mount -t 9p -o $options,cache=mmap job /new$job
fi
/busybox mount --bind /new /new$job/root
/busybox mount -t devtmpfs devtmpfs /new/dev
exec /busybox switch_root /new $job/init
