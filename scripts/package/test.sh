#!/usr/bin/env bash
# Installs rtdstune outside the checkout, once from a clone of the last commit and once from the .deb,
# and has each copy draft settings and tune a cgroup. Then inspects each .rpm, and runs the binary of
# the other architecture. Needs root, for the cgroup.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
"$checkout/scripts/need-packages.sh" git systemd man-db python3 redis-server rpm qemu-user-static

if [[ -e /sys/fs/cgroup/cgroup.controllers ]]; then
  groups=("/sys/fs/cgroup/rtdstune-package-$$") weight=cpu.weight
else
  groups=(/sys/fs/cgroup/{cpu,cpuacct}/"rtdstune-package-$$") weight=cpu.shares
fi
work=$(mktemp -d)
stop_jobs() {
  jobs -p | xargs -r kill 2>/dev/null || true
  wait
}
trap 'stop_jobs; rmdir "${groups[@]}" 2>/dev/null || true; rm -rf "$work"' EXIT
cd "$work"
mkdir -p "${groups[@]}"

await() {
  for _ in {1..600}; do "$@" && return || sleep 0.1; done
  echo "gave up waiting for: $*" >&2
  return 1
}
free_port() { python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'; }
weight_is_not() { [[ $(<"${groups[0]}/$weight") != "$1" ]]; }

tune_cgroup() {
  local rtdstune=$1 port original group daemon
  port=$(free_port) original=$(<"${groups[0]}/$weight")
  redis-server --bind 127.0.0.1 --port "$port" --save '' >/dev/null &
  for group in "${groups[@]}"; do echo $! >"$group/cgroup.procs"; done
  await redis-cli -p "$port" ping &>/dev/null
  "$rtdstune" loadgen --target "redis://127.0.0.1:$port" --rate 200 --duration 60s &>/dev/null &
  rm -f settings.yaml
  "$rtdstune" init --driver cgroup "${groups[0]}" --slo p99=50ms --watch 1s --out settings.yaml </dev/null
  grep -q "redis: redis://127.0.0.1:$port" settings.yaml
  RTDSTUNE_LISTEN=127.0.0.1:$(free_port) RTDSTUNE_INTERVAL=1s RTDSTUNE_STATE_DIR=$work/state \
    "$rtdstune" run --config settings.yaml &
  daemon=$!
  await weight_is_not "$original"
  echo "$weight went from $original to $(<"${groups[0]}/$weight")"
  kill "$daemon"
  wait "$daemon"
  if weight_is_not "$original"; then
    echo "$weight was not restored" >&2
    return 1
  fi
  stop_jobs
}

try_installed() {
  local top=$1
  "$top/bin/rtdstune" --version
  MANPATH=$top/share/man man rtdstune-run | grep -- --dry-run
  bash -n "$top/share/bash-completion/completions/rtdstune"
  tune_cgroup "$top/bin/rtdstune"
}

# inspect_rpm DEB_ARCH RPM_ARCH
inspect_rpm() {
  local rpm=(rpm --dbpath "$work/rpmdb") package=("$work"/dist/*."$2".rpm) file binary=rpm-$2/usr/bin/rtdstune
  "${rpm[@]}" --checksig --nosignature "${package[@]}"
  [[ $("${rpm[@]}" -qp --qf '%{NAME} %{ARCH} %{LICENSE}' "${package[@]}") == "rtdstune $2 Apache-2.0" ]]
  "${rpm[@]}" -qp --qf '[%{FILEMODES:perms} %{FILEUSERNAME} %{FILENAMES}\n]' "${package[@]}" >files
  grep -x -- '-rwxr-xr-x root /usr/bin/rtdstune' files
  for file in lib/systemd/system/rtdstune.service share/man/man1/rtdstune-init.1.gz share/rtdstune/prometheus/alerts.yml share/doc/rtdstune/docs/start.md; do
    grep -x -- "-rw-r--r-- root /usr/$file" files
  done
  "${rpm[@]}" -qp --scripts "${package[@]}" >scripts
  grep -q 'try-restart rtdstune' scripts
  grep -q 'disable --now rtdstune' scripts
  grep -q rpmsave scripts
  # Into a root of its own, and without its scripts, which leaves this machine alone.
  rpm --root "$work/rpm-$2" --install --nodeps --noscripts --ignorearch "${package[@]}"
  rpm --root "$work/rpm-$2" --verify --nodeps rtdstune
  dpkg-deb --extract dist/*_"$1".deb "deb-$1"
  cmp "$binary" "deb-$1/usr/bin/rtdstune"
  [[ $1 != "$native" ]] || return 0
  echo "== $1 under qemu-user"
  local question=(plan --rate 40 --service 8.55ms --slo p99=100ms --period 50ms)
  "qemu-$2-static" "$binary" --version
  "qemu-$2-static" "$binary" "${question[@]}" | grep -i budget >answer
  root/usr/bin/rtdstune "${question[@]}" | grep -i budget | diff - answer
  printf '#!/bin/sh\nexec qemu-%s-static %q "$@"\n' "$2" "$work/$binary" >emulated
  chmod +x emulated
  tune_cgroup "$work/emulated"
}

native=$(go env GOARCH)
echo "== from a clone"
git clone -q "file://$checkout" clone
mkdir -p etc/rtdstune
echo '# edited' >etc/rtdstune/rtdstune.yaml
make -sC clone install PREFIX="$work/local" SYSCONFDIR="$work/etc"
grep -q '# edited' etc/rtdstune/rtdstune.yaml
make -sC clone package
mv clone/dist .
rm -rf clone
MANPATH=$work/local/share/man systemd-analyze verify local/lib/systemd/system/rtdstune.service
try_installed "$work/local"

echo "== from the .deb"
# Only unpacked, so that its scripts leave this machine alone. The lab installs it in full.
dpkg-deb --extract dist/*_"$native".deb root
try_installed "$work/root/usr"
root/usr/bin/rtdstune demo | tail -n 3

for pair in amd64:x86_64 arm64:aarch64; do
  echo "== the .rpm for ${pair#*:}"
  inspect_rpm "${pair%:*}" "${pair#*:}"
done
echo PASS
