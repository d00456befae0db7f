#!/usr/bin/env bash
# Measures the latency model against its targets. With arguments, runs only those parts:
# speed, growth, memory, extremes, accuracy.
set -euo pipefail
cd "$(dirname "$0")/../.."
scripts/need-packages.sh time jq

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
rtdstune=$work/rtdstune
CGO_ENABLED=0 go build -trimpath -o "$rtdstune" ./cmd/rtdstune
go test -tags bench -c -o "$work/dsqueue.test" ./dsqueue

library() { (cd dsqueue && "$work/dsqueue.test" -test.cpu 1 -test.timeout 1h -test.run "$1"); }

# measure LABEL ARGUMENTS... runs rtdstune with its data limited to 1 GB, and sets status, cpu and megabytes.
measure() {
  local label=$1 user system kilobytes
  shift
  status=0
  (ulimit -d 1000000 && exec /usr/bin/time -q -o "$work/usage" -f '%U %S %M' "$rtdstune" "$@") >"$work/out" 2>&1 || status=$?
  read -r user system kilobytes <"$work/usage"
  cpu=$(jq -n "($user + $system) * 100 | round / 100")
  megabytes=$((kilobytes / 1000))
  printf '%-44s %5s s %4d MB  exit %d  %s\n' "$label" "$cpu" "$megabytes" "$status" \
    "$(grep -E '^(budget|p99 |rtdstune:|note:)' "$work/out" | tr -s ' ' | paste -sd ';' | cut -c1-150)"
}

missed() {
  echo "missed: $1" >&2
  exit 1
}

speed() { library '^TestSpeed'; }

growth() {
  library '^TestGrowth$'
  for rows in 10000 100000 1000000 10000000; do
    awk -v rows=$rows 'BEGIN { srand(1); print "time_s"; for (i = 0; i < rows; i++) printf "%.6f\n", t -= log(1 - rand()) / 300 }' >"$work/arrivals"
    measure "predict, $rows arrivals" predict --arrivals "$work/arrivals" --requests 1 --service 1ms --budget 5ms --period 10ms
    ((status == 0)) || missed "a trace within the limit is read"
  done
}

memory() {
  while read -r rate service budget period at; do
    measure "$rate/s $service ${budget}s/${period}s" predict --rate "$rate" --service "$service" --budget "${budget}s" --period "${period}s" --at "$at"
    ((status == 0 && megabytes <= 64)) || missed "64 MB"
  done < <(jq -r '.cases[] | [.rate, .service, .budget_seconds, .period_seconds, (.at_seconds | map("\(. * 1e6 | round)us") | join(","))] | join(" ")' dsqueue/testdata/poisson.json)
}

extreme() {
  measure "$@"
  if ((status != 0)) && ! grep -q '^rtdstune: ' "$work/out"; then missed "an answer or a clear refusal"; fi
  [[ $(jq -n "$cpu < 10") == true ]] || missed "ten seconds"
}

extremes() {
  local half=(--budget 5ms --period 10ms)
  extreme "99.99% load" predict --rate 499.95 --service 1ms "${half[@]}"
  extreme "99.99% load, slotted" predict --rate 499.95 --service 1ms "${half[@]}" --slots 20
  extreme "99.99% load, heavy tail" predict --rate 499.95 --service lognormal:1ms,20ms "${half[@]}"
  extreme "99.99% of a CPU, plan" plan --rate 999.9 --service 1ms --slo p99=1m
  extreme "1ns in 1s" predict --rate 1000 --service 1ns --budget 100ms --period 1s
  extreme "1ns in 1s, busy" predict --rate 4.999e8 --service 1ns --budget 500ms --period 1s
  extreme "1ns in 1s, plan" plan --rate 1000 --service 1ns --slo p99=10ms --period 1s
  extreme "1ns in 1s, slotted" predict --rate 1000 --service 1ns --budget 100ms --period 1s --slots 20
  extreme "heavy tail" predict --rate 300 --service lognormal:1ms,100ms "${half[@]}"
  extreme "heavy tail, plan" plan --rate 100 --service lognormal:1ms,10ms --slo p99.9=10s
  extreme "heavy tail, 1us in 1s" predict --rate 300000 --service lognormal:1us,1ms --budget 500ms --period 1s
  extreme "one request in a million takes 1m" predict --rate 300 --service mix:1ms@0.999999,1m@0.000001 "${half[@]}"
  extreme "a line of 1 GB" predict --arrivals - --service 1ms "${half[@]}" < <(head -c 1G /dev/zero | tr '\0' 7)
  extreme "rows without end" predict --rate 1 --service file:- --unit us "${half[@]}" < <(yes 1)
}

accuracy() {
  go test -v -run 'Vectors' ./dsqueue | grep -v '^==='
  go test -v -run 'Xen|Authors|BurstyTrace' ./internal/study/whatif | grep -v '^==='
  library '^(TestHonestyOf.*|TestTwoHundredPlans)$'
}

(($#)) || set -- speed growth memory extremes accuracy
for part in "$@"; do
  echo "-- $part"
  case $part in
  speed | growth | memory | extremes | accuracy) "$part" ;;
  *) echo "there is no part named $part" >&2 && exit 2 ;;
  esac
done
