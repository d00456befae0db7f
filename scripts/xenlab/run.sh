#!/usr/bin/env bash
# usage: run.sh MACHINE COMMAND...
# Boots one of the lab's machines, runs the command in dom0 and exits with its status. A command
# given as a path is copied in. So is the checkout, under its own path.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
checkout=$(cd "$here/../.." && pwd)
machine=${1:?usage: run.sh MACHINE COMMAND...}
shift

xen=xen-rtds scheduler=rtds cpus=2 init=/usr/local/sbin/lab-init
# The clock counts instructions, and skips to the next timer when all is idle.
clock=(-icount 'shift=1,sleep=off')
case $machine in
RTDS[1-3]) cpus=${machine#RTDS} ;;
Credit2) scheduler=credit2 ;;
Stock) xen=xen-stock ;;
# systemd's time limits would expire whenever it waited for the disk.
Systemd) init=/lib/systemd/systemd clock=(-icount 'shift=1,sleep=on') ;;
# Linux cannot start its second CPU under a counted clock.
Linux) xen='' clock=() ;;
*)
  echo "no machine named $machine: choose RTDS1, RTDS2, RTDS3, Credit2, Stock, Systemd or Linux" >&2
  exit 2
  ;;
esac

images=$("$here/build.sh")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

mkdir -p "$work/lab/bin"
if [[ -n ${LAB_RTDSTUNE:-} ]]; then
  cp "$LAB_RTDSTUNE" "$work/lab/bin/rtdstune"
else
  CGO_ENABLED=0 go build -C "$checkout" -ldflags=-s -o "$work/lab/bin/rtdstune" ./cmd/rtdstune
fi
(cd "$work/lab" && echo bin/rtdstune | cpio -o -H newc --quiet) | cat "$images/guest.cpio" - >"$work/lab/rtdstune.cpio"
if [[ $1 == */* ]]; then
  cp "$1" "$work/lab/bin/"
  set -- "${1##*/}" "${@:2}"
fi
tar -cf "$work/lab/checkout.tar" -C "$checkout" --anchored --exclude=./{.git,bin,dist,figures} .
[[ -z ${LAB_FILES:-} ]] || cp -r "$LAB_FILES" "$work/lab/files"
folder=$checkout
[[ $PWD != "$checkout"/* ]] || folder=$PWD
cat >"$work/lab/job" <<JOB
set -e
mkdir -p ${checkout@Q}
mount -t tmpfs checkout ${checkout@Q}
tar -xf /lab/checkout.tar -C ${checkout@Q}
cd ${folder@Q}
export LAB_MACHINE=$machine
exec ${*@Q}
JOB
mke2fs -q -t ext4 -O ^has_journal -d "$work/lab" "$work/lab.img" 512M >/dev/null

# With random addresses, QEMU would translate each program anew every time that it ran.
linux="norandmaps quiet panic=-1 mitigations=off cryptomgr.notests rodata=off lab_init=$init systemd.unit=lab.service"
if [[ -n $xen ]]; then
  hypervisor="sched=$scheduler console=com1 com1=115200,8n1 dom0_mem=1024M,max:1024M dom0_max_vcpus=1 dom0_vcpus_pin"
  boot=(-kernel "$xen" -append "$hypervisor spec-ctrl=no pv-l1tf=no xpti=no smt=1 bootscrub=no"
    -initrd "vmlinux console=hvc0 $linux,dom0.cpio")
else
  boot=(-kernel vmlinux -append "console=ttyS0 $linux" -initrd dom0.cpio)
fi

# Passes the job's output on, and ends with its status.
relay() {
  local line status=125
  while IFS= read -r line; do
    if [[ $line =~ ^(.*)xenlab-exit\ ([0-9]+)$ ]]; then
      printf %s "${BASH_REMATCH[1]}"
      status=${BASH_REMATCH[2]}
    else
      printf '%s\n' "$line"
    fi
  done
  if ((status == 125)); then
    echo "the lab crashed or ran out of time; its console ends:" >&2
    tail -qn 25 "$work/console" "$work/qemu" >&2
  fi
  return "$status"
}

cd "$images"
timeout --foreground --kill-after=10 "${LAB_TIMEOUT:-900}" qemu-system-x86_64 \
  -machine pc -accel tcg,thread=single "${clock[@]}" -cpu Nehalem,+rdrand -smp "$cpus" -m 3072 \
  -nodefaults -nic none -display none -no-reboot -serial "file:$work/console" "${boot[@]}" \
  -drive file=dom0.img,format=raw,if=virtio,snapshot=on \
  -drive "file=$work/lab.img,format=raw,if=virtio,readonly=on" \
  -device virtio-serial-pci,ioeventfd=off -chardev file,id=output,path=/dev/stdout -device virtserialport,chardev=output \
  </dev/null 2>"$work/qemu" | relay
