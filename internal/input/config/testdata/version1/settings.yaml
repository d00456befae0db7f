version: 1
host: {driver: libvirt, xl: /usr/sbin/xl, uri: "xen:///system", pin: true, dom0_reserve: 0.5}
listen: 127.0.0.1:9771
interval: 2s
state_dir: state
log: {level: debug, format: json}
services:
  - name: cache
    domain: 007
    slo: [p99=20ms]
    priority: 10
    period: 10ms
    profile: cache.json
    queue: single
    extratime: true
    min_bandwidth: 0.1
    max_bandwidth: 0.8
    burstiness: 3
    source:
      redis: redis://127.0.0.1:6379
      commands: [sort]
      probe_rate: 2
      password_file: redis.password
  - &api
    domain: my api
    slo: [p50=5ms, p99.9=1s]
    queue: shared
    source:
      prometheus: http://127.0.0.1:8080/metrics
      histogram: http_seconds
      match: [Route=/a=b]
      password_env: API_TOKEN
  - <<: *api
    domain: dns
    source: {prometheus: "http://127.0.0.1:9153/metrics", counter: queries_total}
background: [batch, no]
advice:
  smoothing: 10m
  guests: {history: 24h, min_seen: 20, starts_per_hour: 6, lifetime: 30m, cpus: 1}
  mmn:
  waiting: {policy: compound, fixed_price: 3.84, on_demand_price: 9.6, max_wait: 15m, short_job: 3m}
  overflow: {queue_size: 10, threshold: 2, lookup: 1s, startup: 20s}
  pool:
    cpu_pool: Pool-0
    capacity: 10
    a: {name: encode, tasks: 70, cpu: 8s, io: 2s}
    b: {name: backup, tasks: 30, cpu: 1s, io: 5s}
