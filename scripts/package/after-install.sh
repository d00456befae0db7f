#!/bin/sh
# A first install starts nothing, because the settings name no real guest yet. An upgrade restarts a
# running daemon.
if [ -d /run/systemd/system ]; then
  systemctl daemon-reload || true
  systemctl try-restart rtdstune.service || true
fi
