#!/usr/bin/env bash
# Makes xen-stock, Debian's hypervisor, and xen-rtds, the same configuration with RTDS switched on.
set -euo pipefail
source "$(dirname "$0")/apt.sh"

unpack stock "$(dependency xen-system-amd64 xen-hypervisor-4)"
zcat stock/boot/xen-*-amd64.gz >xen-stock

# Source packages are listed in a private apt state, to leave the machine's own alone.
mkdir -p apt/{lists/partial,cache,parts} source
sources=$(debian_sources)
sed -e 's/^Types: .*/Types: deb-src/' -e 's/^deb /deb-src /' "$sources" >"apt/parts/source.${sources##*.}"
private=(-o Dir::Etc::sourcelist=/dev/null -o Dir::Etc::sourceparts="$PWD/apt/parts"
  -o Dir::State::lists="$PWD/apt/lists" -o Dir::Cache="$PWD/apt/cache" -o APT::Sandbox::User=root)
apt-get -qq "${private[@]}" update

# A mirror may list a security update without serving its source. Any release of a series works
# with that series' tools, so take the newest that can be had.
for version in $(apt-cache "${private[@]}" showsrc --only-source xen | awk '$1 == "Version:" { print $2 }' | sort -rV); do
  (cd source && apt-get -qq "${private[@]}" source "xen=$version") && break
done

tree=$(echo source/xen-*/xen)
cat stock/boot/xen-*-amd64.config - >"$tree/.config" <<'CONFIG'
CONFIG_EXPERT=y
CONFIG_UNSUPPORTED=y
CONFIG_SCHED_RTDS=y
# CONFIG_DEBUG_INFO is not set
CONFIG
make -C "$tree" PYTHON=python3 olddefconfig
grep -qx CONFIG_SCHED_RTDS=y "$tree/.config"
make -C "$tree" PYTHON=python3 -j"$(nproc)" build
mv "$tree/xen" xen-rtds
rm -rf apt source stock
