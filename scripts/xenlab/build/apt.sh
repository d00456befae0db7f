# shellcheck shell=bash
# What the build stages need to know of this machine's Debian release.

debian_sources() {
  local file
  for file in /etc/apt/sources.list.d/debian.sources /etc/apt/sources.list; do
    [[ -s $file ]] && echo "$file" && return
  done
  echo "the lab is built from Debian's packages, and this machine has no Debian sources" >&2
  return 1
}

# Prints the versioned package, such as xen-utils-4.17, that a metapackage stands for.
dependency() {
  apt-cache depends "$1" | awk -v prefix="$2" '$1 == "Depends:" && index($2, prefix) == 1 && !seen++ { print $2 }' | grep .
}

# Unpacks packages into a folder. A hypervisor or a kernel must never be installed on the machine.
unpack() {
  local folder=$1 deb
  shift
  apt-get -qq -o APT::Sandbox::User=root download "$@"
  for deb in *.deb; do
    dpkg -x "$deb" "$folder"
    rm "$deb"
  done
}
