#!/usr/bin/env bash
# Measures the capacity models. The arguments pick from: scale accuracy sizes traces figures.
# The public traces are read from $RTDSTUNE_DATA/batch, and are left out if it is absent.
set -euo pipefail
cd "$(dirname "$0")/../.."

scripts/need-packages.sh jq time
rtdstune=${RTDSTUNE:-bin/rtdstune}
data=${RTDSTUNE_DATA:-../shared/data}/batch
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
prices=(--fixed-price 0.4 --on-demand-price 1)
baseline=(--rate 0.2 --service 500s --max-wait 900s --short-job 180s "${prices[@]}")
status=0

# measure runs an analysis, leaves its report in $scratch/report, and prints its CPU seconds and peak MiB.
measure() {
  /usr/bin/time -o "$scratch/time" -f '%U %S %M' "$rtdstune" analyze "$@" --json >"$scratch/report" || return
  awk '{ printf "%.2f %.0f\n", $1 + $2, $3 / 1024 }' "$scratch/time"
}

random_jobs() { measure waiting --policy compound --servers 90 "${baseline[@]}" --order "$1" --jobs "$2"; }

piped_swf() {
  awk -v jobs="$1" 'BEGIN {
    for (i = 1; i <= jobs; i++)
      printf "%d %d -1 %d 1 -1 -1 1 -1 -1 1 1 1 -1 -1 -1 -1 -1\n", i, now -= 5 * log(1 - rand()), 1 - 500 * log(1 - rand())
  }' | measure waiting --policy compound --servers 90 --max-wait 900s --short-job 180s "${prices[@]}" --trace -
}

# tenfold compares 1.4 and 14 million jobs.
tenfold() {
  local small large
  small=$("$@" 1400000)
  large=$("$@" 14000000)
  jq -e '.jobs == 14000000' "$scratch/report" >/dev/null
  awk -v name="$*" '{
    printf "%-18s 1.4M: %5.2f s %3d MiB   14M: %5.2f s %3d MiB   time x%.1f, memory x%.2f\n", name, $1, $2, $3, $4, $3 / $1, $4 / $2
    if ($3 / $1 > 14 || $4 / $2 > 1.5) { print "FAIL: want at most x14 and x1.5"; exit 1 }
  }' <<<"$small $large" || status=1
}

scale() {
  echo "Ten times the jobs (CPU time and peak memory)"
  tenfold random_jobs fcfs
  tenfold random_jobs sjf
  tenfold piped_swf
}

accuracy() {
  echo "Formula (replay of 10 million jobs): price, share on demand, mean wait in seconds"
  local policy servers
  while read -r policy servers; do
    local flags=(analyze waiting --policy "$policy" --servers "$servers" "${baseline[@]}" --json)
    { "$rtdstune" "${flags[@]}" && "$rtdstune" "${flags[@]}" --jobs 10000000; } |
      jq -rs '[.[].normalized_price, .[].on_demand_fraction, .[].mean_wait_seconds] | @tsv' |
      awk -v name="$policy $servers" '{ printf "%-13s %.4f (%.4f)  %.4f (%.4f)  %.1f (%.1f)\n", name, $1, $2, $3, $4, $5, $6 }'
  done <<<$'ajw 108\nnjw 108\najw-t 100\nsww 93\nljw 101\nljw 108\ncompound 70\ncompound 85\ncompound 95\ncompound 101'
}

timed() {
  local used
  used=$(measure "$@")
  printf '%6s s %4s MiB  %s\n' "${used% *}" "${used#* }" "$*"
}

sizes() {
  echo "Large problems (CPU time and peak memory)"
  timed mmn --rate 99700 --service 1s --servers 100000
  timed waiting --policy sww --rate 200 --service 500s --max-wait 900s "${prices[@]}"
  timed waiting --policy sww --rate 200 --service 500s --max-wait 900s "${prices[@]}" --servers 100000 --jobs 1000000
  timed pool --demands 0.75,0.64,0.48,1.25 --tasks 70000,30000 --capacity 2000 --method mva
  timed pool --demands 0.75,0.64,0.48,1.25 --tasks 70000,30000 --capacity 2000
  timed pool --demands 0.75,0.64,0.48,1.25 --tasks 700,300 --capacity 10 --method exact
  timed overflow --rate 5 --service 1m --hosts 100 --queue-size 50 --threshold 30
  timed overflow --rate 5 --service 1m --hosts 100 --queue-size 50 --max-overflow-loss 0.001
}

traces() {
  [[ -d $data ]] || { echo "No public traces in $data: set RTDSTUNE_DATA" && return; }
  echo "Public traces, at the cheapest number of one-core servers"
  local trace policy
  for trace in "$data"/*; do
    for policy in ajw njw ajw-t sww ljw compound; do
      "$rtdstune" analyze waiting --policy "$policy" --trace "$trace" --max-wait 24h --short-job 3m "${prices[@]}" --json |
        jq -r '[.policy, .servers, .normalized_price, .on_demand_fraction, .mean_wait_seconds / 3600, .jobs, ([.skipped[].rows] | add // 0)] | @tsv' |
        awk -v name="${trace##*/}" '{ printf "%-27s %-8s %5d servers, price %.3f, on demand %.3f, wait %7.2f h, %d jobs, %d skipped\n", name, $1, $2, $3, $4, $5, $6, $7 }'
    done
  done
}

figures() {
  /usr/bin/time -f 'drawn in %U s of CPU' "$rtdstune" analyze figures --out figures
}

(($#)) || set -- scale accuracy sizes traces figures
for part in "$@"; do
  case $part in
    scale | accuracy | sizes | traces | figures) "$part" ;;
    *) echo "unknown part: $part" >&2 && exit 2 ;;
  esac
done
exit $status
