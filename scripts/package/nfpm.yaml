name: rtdstune
version: ${PACKAGE_VERSION}
version_schema: none
arch: ${PACKAGE_ARCH}
section: admin
maintainer: The rtdstune project
license: Apache-2.0
description: |
  Hold latency objectives on a Xen host
  rtdstune measures each service's load, solves its queue, and sets the guest's
  RTDS budget and period. It also tunes credit2, KVM guests and cgroups.
scripts:
  postinstall: after-install.sh
  preremove: before-remove.sh
rpm:
  scripts:
    posttrans: after-upgrade-rpm.sh
contents:
  - {dst: /etc/rtdstune, type: dir}
  - {src: root/usr/bin/rtdstune, dst: /usr/bin/rtdstune}
  - {src: root/usr/lib/systemd/system/rtdstune.service, dst: /usr/lib/systemd/system/rtdstune.service}
  - {src: root/usr/share/man/man1/*, dst: /usr/share/man/man1/}
  - {src: root/usr/share/bash-completion/completions/rtdstune, dst: /usr/share/bash-completion/completions/rtdstune}
  - {src: root/usr/share/fish/vendor_completions.d/rtdstune.fish, dst: /usr/share/fish/vendor_completions.d/rtdstune.fish}
  - {src: root/usr/share/zsh/site-functions/_rtdstune, dst: /usr/share/zsh/site-functions/_rtdstune, packager: rpm}
  - {src: root/usr/share/zsh/site-functions/_rtdstune, dst: /usr/share/zsh/vendor-completions/_rtdstune, packager: deb}
  - {src: root/usr/share/rtdstune, dst: /usr/share/rtdstune, type: tree}
  - {src: root/usr/share/doc/rtdstune, dst: /usr/share/doc/rtdstune, type: tree}
