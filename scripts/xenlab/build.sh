#!/usr/bin/env bash
# Builds the lab unless it is cached, and prints the folder of its images.
# Each stage is kept under the hash of its inputs, so checkouts can share one cache.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
cache=${XDG_CACHE_HOME:-$HOME/.cache}/rtdstune/xenlab
mkdir -p "$cache"

# folder NAME INPUT... prints where a stage belongs.
folder() {
  local name=$1
  shift
  echo "$cache/$name-$(cd "$here" && cat "$@" | sha256sum | cut -c1-12)"
}

# stage FOLDER SCRIPT ARGUMENT... runs the script in an empty folder, unless that was done before.
stage() (
  target=$1
  shift
  exec 9>"$target.lock"
  flock 9
  [[ ! -d $target ]] || exit 0
  echo "building $target" >&2
  rm -rf --one-file-system "$target.partial"
  mkdir "$target.partial"
  cd "$target.partial"
  if ! "$@" >"$target.log" 2>&1 9>&-; then
    tail -n 30 "$target.log" >&2
    exit 1
  fi
  mv "$target.partial" "$target"
)

cd "$here"
xen=$(folder xen build/{apt,xen}.sh)
rootfs=$(folder rootfs build/{apt,rootfs}.sh)
images=$(folder images build/* dom0/* guest/*)

"$here/../need-packages.sh" qemu-system-x86 e2fsprogs cpio >&2
if [[ ! -d $images ]]; then
  if ((EUID != 0)); then
    echo "building the lab needs root, to bootstrap a Debian system" >&2
    exit 1
  fi
  "$here/../need-packages.sh" mmdebstrap build-essential flex bison python3 xz-utils >&2
  [[ -d $xen && -d $rootfs ]] || apt-get -qq update >&2
  stage "$xen" "$here/build/xen.sh" &
  compiling=$!
  stage "$rootfs" "$here/build/rootfs.sh"
  wait "$compiling"
  stage "$images" "$here/build/images.sh" "$xen" "$rootfs"
fi
echo "$images"
