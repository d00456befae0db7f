#!/usr/bin/env bash
# Installs rtdstune outside the checkout, once from a clone of the last commit and once from the .deb,
# and has each copy run the demo and tune a cgroup. Needs root, for the cgroup.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
"$checkout/scripts/need-packages.sh" git systemd man-db python3 redis-server

if [[ -e /sys/fs/cgroup/cgroup.controllers ]]; then
  groups=("/sys/fs/cgroup/rtdstune-package-$$") quota=cpu.max
else
  groups=(/sys/fs/cgroup/{cpu,cpuacct}/"rtdstune-package-$$") quota=cpu.cfs_quota_us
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
quota_is_not() { [[ $(<"${groups[0]}/$quota") != "$1" ]]; }

tune_cgroup() {
  local rtdstune=$1 port original group daemon
  port=$(free_port) original=$(<"${groups[0]}/$quota")
  redis-server --bind 127.0.0.1 --port "$port" --save '' >/dev/null &
  for group in "${groups[@]}"; do echo $! >"$group/cgroup.procs"; done
  await redis-cli -p "$port" ping &>/dev/null
  cat >settings.yaml <<SETTINGS
host: {driver: cgroup}
listen: 127.0.0.1:$(free_port)
interval: 1s
state_dir: state
services:
  - {name: cache, domain: ${groups[0]}, slo: [p99=50ms], source: {redis: "redis://127.0.0.1:$port"}}
SETTINGS
  "$rtdstune" loadgen --target "redis://127.0.0.1:$port" --rate 200 --duration 60s &>/dev/null &
  "$rtdstune" run --config settings.yaml &
  daemon=$!
  await quota_is_not "$original"
  echo "$quota went from $original to $(<"${groups[0]}/$quota")"
  kill "$daemon"
  wait "$daemon"
  if quota_is_not "$original"; then
    echo "$quota was not restored" >&2
    return 1
  fi
  stop_jobs
}

try_installed() {
  local top=$1
  "$top/bin/rtdstune" --version
  "$top/bin/rtdstune" demo | tail -n 3
  MANPATH=$top/share/man man rtdstune-run | grep -- --dry-run
  bash -n "$top/share/bash-completion/completions/rtdstune"
  tune_cgroup "$top/bin/rtdstune"
}

echo "== from a clone"
git clone -q "file://$checkout" clone
make -sC clone install PREFIX="$work/local" SYSCONFDIR="$work/etc"
echo '# edited' >>etc/rtdstune/rtdstune.yaml
make -sC clone install PREFIX="$work/local" SYSCONFDIR="$work/etc"
grep -q '# edited' etc/rtdstune/rtdstune.yaml
make -sC clone package ARCHES="$(go env GOARCH)"
mv clone/dist/*.deb rtdstune.deb
rm -rf clone
MANPATH=$work/local/share/man systemd-analyze verify local/lib/systemd/system/rtdstune.service
try_installed "$work/local"

echo "== from the .deb"
# Only unpacked, so that its scripts leave this machine alone. The lab installs it in full.
dpkg-deb --extract rtdstune.deb root
try_installed "$work/root/usr"
echo PASS
