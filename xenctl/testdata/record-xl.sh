#!/bin/bash
# Prints xl.txtar. Run it in the lab: scripts/xenlab/run.sh Credit2 xenctl/testdata/record-xl.sh
set -e
guest() { xl create -qe /dev/null 'type="pv"' 'kernel="/guest/idle"' memory=8 "$@"; }
{
  xl cpupool-cpu-remove Pool-0 1
  xl cpupool-create 'name="real time, CPU 1 of 2"' 'sched="rtds"' 'cpus=["1"]'
  guest 'name="2"' vcpus=3
  guest 'name="my web"' vcpus=2 'pool="real time, CPU 1 of 2"'
  xl sched-credit2 -d 1 -c 50 -w 512
  xl pause 1
  xl sched-rtds -d 2 -v 0 -p 20000 -b 5000 -e 0
  xl vcpu-pin 2 0 1
} >/dev/null

echo "What xl printed on Xen $(xl info xen_version), by its arguments. Made by record-xl.sh."
for call in info cpupool-list 'cpupool-list -c' 'list -v -c' vcpu-list sched-credit2 'sched-rtds -v all' 'sched-rtds -d 2 -v all'; do
  echo "-- $call --"
  # shellcheck disable=SC2086 # several arguments
  xl $call
done
