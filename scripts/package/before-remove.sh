#!/bin/sh
# The guests must get their settings back while the binary is still there. For a removal, as against
# an upgrade, dpkg passes "remove" and rpm 0.
if [ -d /run/systemd/system ] && { [ "$1" = remove ] || [ "$1" = 0 ]; }; then
  systemctl disable --now rtdstune.service || true
fi
