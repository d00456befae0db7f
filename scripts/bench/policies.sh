#!/usr/bin/env bash
# Replays uneven requests, and then the public traces, under every policy. The tuner has counters only
# unless a line says otherwise. The traces are not shipped: RTDSTUNE_DATA names their folder.
set -euo pipefail
cd "$(dirname "$0")/../.."
make -s build

replay() {
  printf '\n%s\n' "$1"
  shift
  bin/rtdstune replay "$@" --no-histogram --no-profile
  bin/rtdstune replay "$@" --no-histogram --no-profile --policy model --lend | tail -n 1
  echo "With a histogram and a profile:"
  bin/rtdstune replay "$@" --policy model | tail -n 1
}

steady=$(mktemp)
trap 'rm -f "$steady"' EXIT
printf '100\n%.0s' {1..900} >"$steady"
for service in exp:2ms lognormal:2ms,4ms mix:1.5ms@0.98,26.5ms@0.02; do
  replay "$service" --rates "$steady" --service "$service" --period 10ms --slo p99=80ms
done

data=${RTDSTUNE_DATA:-../shared/data}
if [[ ! -d $data/rate ]]; then
  echo "the public traces are absent; set RTDSTUNE_DATA to their folder"
  exit 0
fi
for trace in "$data"/rate/autothrottle-*.txt; do
  replay "${trace##*/}" --rates "$trace" --service 1ms --period 10ms --slo p99=20ms
done
for trace in "$data"/arrivals/azure-*.csv; do
  replay "${trace##*/}" --arrivals "$trace" --service 10ms --period 50ms --slo p99=100ms
done
