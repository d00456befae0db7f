#!/usr/bin/env bash
# Makes what QEMU boots, from the folders of the two earlier stages: the hypervisors, the kernel,
# dom0's ramdisk and disk, and the guests' ramdisks.
set -euo pipefail
lab=$(dirname "$0")/..
xen=$1 rootfs=$2
release=$(ls "$rootfs/kernel/lib/modules")

cp "$xen"/xen-{rtds,stock} .
cp -a "$rootfs/root" root
cp -a "$rootfs/kernel/lib/modules" root/usr/lib/
chroot root depmod "$release"

# Unpacked here, because xz is slow on an emulated CPU.
python3 - "$rootfs/kernel/boot/vmlinuz-$release" >vmlinux <<'PYTHON'
import lzma, sys
image = open(sys.argv[1], "rb").read()
sys.stdout.buffer.write(lzma.LZMADecompressor().decompress(image[image.index(b"\xfd7zXZ\0"):]))
PYTHON

# Prints the files of the named modules and of those they need, in the order to load them.
module_files() {
  chroot root modprobe -S "$release" -a --show-depends "$@" | awk '$1 == "insmod" && !seen[$2]++ { print $2 }'
}

# skeleton FOLDER INIT MODULE... lays out a ramdisk with busybox.
skeleton() {
  local folder=$1 init=$2 applet file
  shift 2
  mkdir -p "$folder"/{bin,sbin,etc,dev,proc,sys,tmp,root,modules}
  install "$init" "$folder/init"
  cp root/bin/busybox "$folder/bin/"
  for applet in $(chroot root busybox --list | grep -vx busybox); do ln -s busybox "$folder/bin/$applet"; done
  for file in $(module_files "$@"); do
    cp "root$file" "$folder/modules/"
    basename "$file" >>"$folder/modules/order"
  done
}

archive() { (cd "$1" && find . | cpio -o -H newc --quiet); }

skeleton early "$lab/dom0/early-init" virtio_pci virtio_blk virtio_console crc32c_generic ext4
archive early >dom0.cpio

mkdir root/guest
bare() { gcc -nostdlib -static -Wl,--build-id=none "$@" "$lab/guest/bare.S"; }
bare -o root/guest/idle -DKERNEL -Wl,-Ttext-segment=0x100000
bare -o root/guest/hog -DKERNEL -DHOG -Wl,-Ttext-segment=0x100000
bare -o root/usr/local/bin/hog -DHOG
cp vmlinux root/guest/

skeleton guest "$lab/guest/init" xen-netfront
cp root/usr/local/bin/hog guest/bin/
archive guest >root/guest/linux.cpio
cp root/guest/linux.cpio guest.cpio

install -D -t redis/bin root/usr/bin/redis-{server,cli}
for library in $(chroot root ldd /usr/bin/redis-{server,cli} | grep -o '/[^ ]*\.so[^ ]*' | sort -u); do
  install -D "root$library" "redis$library"
done
archive redis | cat guest.cpio - >root/guest/redis.cpio

install "$lab"/dom0/{lab-init,lab-job} root/usr/local/sbin/
install "$lab/dom0/vif-lab" root/etc/xen/scripts/
install -m 644 "$lab/dom0/lab.service" root/etc/systemd/system/
# The lab starts Xen's daemons and its servers itself.
rm -rf root/etc/systemd/system/*.wants root/etc/rc?.d/*
echo xenlab >root/etc/hostname
echo '127.0.0.1 localhost xenlab' >root/etc/hosts
: >root/etc/resolv.conf
mkdir root/lab
# The job hides /var/log, so the journal must stay in /run.
rm -rf root/var/log/journal

# Of 400 MB of modules, keep those that dom0 loads.
module_files xenfs xen-evtchn xen-gntdev xen-gntalloc xen-netback bridge >keep
find root/usr/lib/modules -name '*.ko' | grep -vFf keep | xargs rm
chroot root depmod "$release"

mke2fs -q -t ext4 -O ^has_journal -d root dom0.img 2G
rm -rf root early guest redis keep
