#!/bin/sh
# A first install starts nothing, because there are no settings yet. An upgrade restarts a
# running daemon.
if [ -d /run/systemd/system ]; then
  systemctl daemon-reload || true
  systemctl try-restart rtdstune.service || true
fi
[ -e /etc/rtdstune/rtdstune.yaml ] || echo "To look at this host and write rtdstune's settings, run: rtdstune init"
