#!/usr/bin/env bash
# usage: go-tests.sh Test|Benchmark [REGEXP]
# Runs the Go functions named TestLab... or BenchmarkLab... in the lab, each on the machine that its
# name goes on with. Tests share a lab for each package and machine, and each benchmark has its own.
# LAB_JOBS labs run at a time.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
kind=$1 only=${2:-}
cd "$here/../.."

declare -A names
while IFS=: read -r file name; do
  name=${name#func }
  [[ $name =~ $only ]] || continue
  if [[ ! $name =~ ^${kind}Lab(RTDS[1-3]|Credit2|Stock|Systemd|Linux) ]]; then
    echo "$file: $name does not name one of the lab's machines" >&2
    exit 2
  fi
  lab="${BASH_REMATCH[1]} ${file%/*}"
  [[ $kind == Test ]] || lab+=" $name"
  names[$lab]+="|$name"
done < <(grep -roE --include='*_test.go' "^func ${kind}Lab[A-Z]\w*" .)
if [[ -z ${names[*]:-} ]]; then
  echo "no ${kind}Lab function matches '$only'" >&2
  exit 2
fi

"$here/build.sh" >/dev/null
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export CGO_ENABLED=0 LAB_RTDSTUNE=$work/rtdstune
go build -ldflags=-s -o "$LAB_RTDSTUNE" ./cmd/rtdstune

run_lab() {
  local machine=$1 package=$2 benchmark=$3 pattern="^(${4#|})\$" result=ok flags
  if [[ $kind == Test ]]; then
    flags=(-test.run "$pattern" -test.timeout 1h)
  else
    flags=(-test.run '^$' -test.bench "$pattern" -test.benchtime 1x)
  fi
  SECONDS=0
  if [[ -x $package/lab-files.sh ]]; then
    export LAB_FILES=$work/$package/files-$machine$benchmark
    "$package/lab-files.sh" "$LAB_FILES" "$pattern"
  fi
  (cd "$package" && "$here/run.sh" "$machine" "$work/$package/lab.test" -test.v "${flags[@]}") 2>&1 |
    sed -u "s|^|${benchmark:-$machine ${package#./}}: |" || result=FAIL
  printf '%-4s  %-7s  %s  %ds\n' "$result" "$machine" "${benchmark:-$package}" "$SECONDS" >>"$work/results"
}

for lab in "${!names[@]}"; do
  read -r _ package _ <<<"$lab"
  [[ -e $work/$package/lab.test ]] || go test -c -vet=off -tags xen -ldflags=-s -o "$work/$package/lab.test" "$package"
done
for lab in "${!names[@]}"; do
  while (($(jobs -rp | wc -l) >= ${LAB_JOBS:-$(nproc)})); do wait -n || true; done
  read -r machine package benchmark <<<"$lab"
  run_lab "$machine" "$package" "$benchmark" "${names[$lab]}" &
done
wait
sort "$work/results"
(($(grep -c '^ok' "$work/results") == ${#names[@]}))
