#!/bin/sh
# On an upgrade from a package that owned the settings, rpm sets them aside.
settings=/etc/rtdstune/rtdstune.yaml
if [ ! -e $settings ] && [ -e $settings.rpmsave ]; then
  mv $settings.rpmsave $settings
fi
