#!/usr/bin/env bash
# Makes root/, a Debian system for dom0, and kernel/, Debian's kernel with its modules.
set -euo pipefail
source "$(dirname "$0")/apt.sh"

unpack kernel "$(dependency linux-image-amd64 linux-image-)"

packages=(
  "$(dependency xen-system-amd64 xen-utils-4)"
  libvirt-daemon libvirt-daemon-driver-xen libvirt-daemon-driver-qemu libvirt-clients qemu-system-x86
  systemd dbus redis-server busybox-static iproute2 kmod mount procps
)
mmdebstrap --mode=root --variant=essential --include="${packages[*]}" \
  --dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-exclude=/usr/share/locale/*' \
  "$(source /etc/os-release && echo "$VERSION_CODENAME")" root "$(debian_sources)"
rm -rf root/etc/apt root/var/lib/apt root/var/cache/apt
