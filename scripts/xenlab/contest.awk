# Compares the contest's results across labs: beside the daemon the hogs must get nearly as much CPU
# as beside weights set by hand. It reads the benchmarks' output, and passes it on.
BEGIN { least["step"] = 0.97; least["mixed"] = 0.94 }
{ print; fflush() }
/^BenchmarkLab[A-Za-z0-9]*: CONTEST / {
  for (i = 5; i <= NF; i++) if ($i ~ /^hogs=/) hogs = substr($i, 6)
  if ($1 ~ /RTDS/ && $4 == "daemon") daemon[$3] = hogs
  if ($4 ~ /^weights/) weights[$3] = hogs
}
END {
  for (scenario in least) {
    if (!(scenario in daemon && scenario in weights)) continue
    ratio = daemon[scenario] / weights[scenario]
    verdict = ratio >= least[scenario] ? "ok" : "FAIL"
    printf "%-4s  %s: the hogs get %.1f%% of what they get beside weights\n", verdict, scenario, 100 * ratio
    if (verdict != "ok") failed = 1
  }
  exit failed
}
