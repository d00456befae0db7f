#!/usr/bin/env bash
# Replays the public traces under every policy. They are not shipped: RTDSTUNE_DATA names their folder.
set -euo pipefail
cd "$(dirname "$0")/../.."
data=${RTDSTUNE_DATA:-../shared/data}
if [[ ! -d $data/rate ]]; then
  echo "the public traces are absent; set RTDSTUNE_DATA to their folder"
  exit 0
fi
make -s build

replay() {
  echo
  echo "${2##*/}"
  bin/rtdstune replay "$@"
  echo "With counters only:"
  bin/rtdstune replay "$@" --policy model --no-histogram | tail -n 1
}
for trace in "$data"/rate/autothrottle-*.txt; do
  replay --rates "$trace" --service 1ms --period 10ms --slo p99=20ms
done
for trace in "$data"/arrivals/azure-*.csv; do
  replay --arrivals "$trace" --service 10ms --period 50ms --slo p99=100ms
done
