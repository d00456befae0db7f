# Run with: promtool test rules rules_test.yml
rule_files: [recording.yml, alerts.yml]
evaluation_interval: 1m
group_eval_order: [rtdstune-recording, rtdstune-daemons, rtdstune-services]

tests:
  - name: a migration is no trouble, and a guest on no host is
    interval: 1m
    input_series:
      # cache leaves a at minute 6 and reaches b at minute 8. db stops at minute 6.
      - {series: 'rtdstune_service_state{job="rtdstune", instance="a", service="cache", state="absent"}', values: 0x5 1x24}
      - {series: 'rtdstune_service_state{job="rtdstune", instance="a", service="cache", state="holding"}', values: 1x5 0x24}
      - {series: 'rtdstune_service_state{job="rtdstune", instance="b", service="cache", state="absent"}', values: 1x7 0x22}
      - {series: 'rtdstune_service_state{job="rtdstune", instance="b", service="cache", state="holding"}', values: 0x7 1x22}
      - {series: 'rtdstune_service_state{job="rtdstune", instance="a", service="db", state="absent"}', values: 0x5 1x24}
      - {series: 'rtdstune_service_state{job="rtdstune", instance="b", service="db", state="absent"}', values: 1x30}
      # Another fleet's db does not hide it.
      - {series: 'rtdstune_service_state{job="rtdstune-lab", instance="c", service="db", state="absent"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 7m, alertname: RtdstuneServiceOnNoHost}
      - {eval_time: 15m, alertname: RtdstuneServiceOnNoHost}
      - eval_time: 30m
        alertname: RtdstuneServiceOnNoHost
        exp_alerts:
          - exp_labels: {severity: warning, job: rtdstune, service: db}
            exp_annotations:
              summary: No host has db.
              description: Its guest is stopped, paused or misnamed, or runs on a host whose daemon is down or does not list it.
    promql_expr_test:
      - eval_time: 30m
        expr: job_state:rtdstune_services:count{job="rtdstune"}
        exp_samples:
          - {labels: 'job_state:rtdstune_services:count{job="rtdstune", state="holding"}', value: 1}
          - {labels: 'job_state:rtdstune_services:count{job="rtdstune", state="absent"}', value: 1}

  - name: a missed objective follows its guest, and noise and spikes are ignored
    interval: 1m
    input_series:
      - {series: 'rtdstune_latency_target_seconds{job="rtdstune", instance="a", service="slow", slo="p99=1s"}', values: 1x3 stale}
      - {series: 'rtdstune_latency_measured_seconds{job="rtdstune", instance="a", service="slow", slo="p99=1s"}', values: 2x3 stale}
      - {series: 'rtdstune_latency_target_seconds{job="rtdstune", instance="b", service="slow", slo="p99=1s"}', values: _x4 1x20}
      - {series: 'rtdstune_latency_measured_seconds{job="rtdstune", instance="b", service="slow", slo="p99=1s"}', values: _x4 2x10 0.5x9}
      - {series: 'rtdstune_latency_target_seconds{job="rtdstune", instance="b", service="slow", slo="p50=500ms"}', values: _x4 0.5x20}
      - {series: 'rtdstune_latency_measured_seconds{job="rtdstune", instance="b", service="slow", slo="p50=500ms"}', values: _x4 0.1x20}
      - {series: 'rtdstune_latency_target_seconds{job="rtdstune", instance="a", service="close", slo="p99=1s"}', values: 1x24}
      - {series: 'rtdstune_latency_measured_seconds{job="rtdstune", instance="a", service="close", slo="p99=1s"}', values: 1.05x2 50 1.05x20}
    alert_rule_test:
      - {eval_time: 4m, alertname: RtdstuneObjectiveMissed}
      - &missed
        eval_time: 6m
        alertname: RtdstuneObjectiveMissed
        exp_alerts:
          - exp_labels: {severity: critical, job: rtdstune, service: slow}
            exp_annotations:
              summary: slow has 200% of its target latency.
              description: Run 'rtdstune status' on its host to see why.
      - {<<: *missed, eval_time: 12m}
      - {eval_time: 18m, alertname: RtdstuneObjectiveMissed}

  - name: low headroom warns before a miss, and a spike, a loan's size or a shortfall does not
    interval: 1m
    input_series:
      # growing comes close at minute 6, still in time, and is moved to a roomier host at minute 21.
      - {series: 'rtdstune_service_claimable_headroom_ratio{job="rtdstune", instance="a", service="growing"}', values: 2x5 1.2x14 stale}
      - {series: 'rtdstune_service_claimable_headroom_ratio{job="rtdstune", instance="b", service="growing"}', values: _x21 4x9}
      - {series: 'rtdstune_latency_target_seconds{job="rtdstune", instance="a", service="growing", slo="p99=1s"}', values: 1x20 stale}
      - {series: 'rtdstune_latency_measured_seconds{job="rtdstune", instance="a", service="growing", slo="p99=1s"}', values: 0.8x20 stale}
      - {series: 'rtdstune_service_claimable_headroom_ratio{job="rtdstune", instance="a", service="spiky"}', values: 3x14 0x2 3x12}
      - {series: 'rtdstune_service_headroom_ratio{job="rtdstune", instance="a", service="strict"}', values: 1.05x30}
      - {series: 'rtdstune_service_claimable_headroom_ratio{job="rtdstune", instance="a", service="strict"}', values: 5x30}
      - {series: 'rtdstune_service_claimable_headroom_ratio{job="rtdstune", instance="a", service="starved"}', values: 0.7x30}
      - {series: 'rtdstune_service_state{job="rtdstune", instance="a", service="starved", state="short"}', values: 1x30}
    alert_rule_test:
      - {eval_time: 8m, alertname: RtdstuneHeadroomLow}
      - eval_time: 18m
        alertname: RtdstuneHeadroomLow
        exp_alerts:
          - exp_labels: {severity: warning, job: rtdstune, service: growing}
            exp_annotations:
              summary: growing can take only 1.20 times its traffic.
              description: Its objective fails beyond that. Move a guest ('rtdstune fit' ranks the hosts), add CPUs or VCPUs, or raise its priority.
      - {eval_time: 18m, alertname: RtdstuneObjectiveMissed}
      - {eval_time: 24m, alertname: RtdstuneHeadroomLow}

  - name: trouble that comes and goes counts, and a brief spell does not
    interval: 1m
    input_series:
      - {series: 'rtdstune_service_state{job="rtdstune", instance="a", service="<script>", state="short"}', values: 1x2 0 1x2 0 1x2 0 1x2}
      - {series: 'rtdstune_service_state{job="rtdstune", instance="a", service="brief", state="short"}', values: 0x5 1x2 0x5}
      - {series: 'rtdstune_service_state{job="rtdstune", instance="a", service="$(x)", state="spinning"}', values: 1x14}
      - {series: 'rtdstune_service_state{job="rtdstune", instance="a", service="idle", state="learning"}', values: 1x14}
      - {series: 'rtdstune_service_write_errors_total{job="rtdstune", instance="a", service="stuck"}', values: 0+12x14}
      - {series: 'rtdstune_service_write_errors_total{job="rtdstune", instance="a", service="once"}', values: 0 1x13}
    alert_rule_test:
      - eval_time: 14m
        alertname: RtdstuneServiceShort
        exp_alerts:
          - exp_labels: {severity: warning, job: rtdstune, instance: a, service: <script>, state: short}
            exp_annotations:
              summary: <script> on a gets less CPU than it needs.
              description: Move a guest, add CPUs to the pool, or raise its priority or max_bandwidth.
      - eval_time: 14m
        alertname: RtdstuneServiceNotHeld
        exp_alerts:
          - exp_labels: {severity: warning, job: rtdstune, instance: a, service: $(x), state: spinning}
            exp_annotations:
              summary: $(x) on a is spinning.
              description: Run 'rtdstune status' there for the cause and the fix.
      - eval_time: 14m
        alertname: RtdstuneWritesFailing
        exp_alerts:
          - exp_labels: {severity: warning, job: rtdstune, instance: a, service: stuck}
            exp_annotations:
              summary: The settings of stuck on a cannot be written.
              description: Run 'rtdstune status' there for the error.

  - name: daemons that are down, stuck, blind or on old settings
    interval: 1m
    input_series:
      - {series: 'up{job="rtdstune", instance="down"}', values: 1 0x14}
      - {series: 'up{job="rtdstune", instance="restarted"}', values: 1x12 0 0 1}
      - {series: 'up{job="node", instance="other"}', values: 0x15}
      - {series: 'rtdstune_last_interval_timestamp_seconds{job="rtdstune", instance="stuck"}', values: 0x15}
      - {series: 'rtdstune_config_interval_seconds{job="rtdstune", instance="stuck"}', values: 5x15}
      - {series: 'rtdstune_last_interval_timestamp_seconds{job="rtdstune", instance="slow"}', values: 0x9 600x5}
      - {series: 'rtdstune_config_interval_seconds{job="rtdstune", instance="slow"}', values: 600x15}
      - {series: 'rtdstune_last_interval_timestamp_seconds{job="rtdstune", instance="fine"}', values: 0+60x15}
      - {series: 'rtdstune_config_interval_seconds{job="rtdstune", instance="fine"}', values: 5x15}
      - {series: 'rtdstune_host_up{job="rtdstune", instance="blind"}', values: 0x15}
      - {series: 'rtdstune_host_up{job="rtdstune", instance="fine"}', values: 1x13 0 1}
      - {series: 'rtdstune_config_last_reload_successful{job="rtdstune", instance="typo"}', values: 1 0x14}
      - {series: 'rtdstune_config_last_reload_successful{job="rtdstune", instance="fine"}', values: 1x15}
    alert_rule_test:
      - eval_time: 14m
        alertname: RtdstuneDown
        exp_alerts:
          - exp_labels: {severity: critical, job: rtdstune, instance: down}
            exp_annotations:
              summary: rtdstune on down does not answer.
              description: Budgets there may no longer follow the load. See 'systemctl status rtdstune'.
      - eval_time: 14m
        alertname: RtdstuneLoopStuck
        exp_alerts:
          - exp_labels: {severity: critical, job: rtdstune, instance: stuck}
            exp_annotations:
              summary: rtdstune on stuck has stopped running intervals.
              description: Its control loop is stuck, or the host's clock is minutes behind. See its log.
      - eval_time: 14m
        alertname: RtdstuneHostUnreadable
        exp_alerts:
          - exp_labels: {severity: critical, job: rtdstune, instance: blind}
            exp_annotations:
              summary: rtdstune on blind cannot read its host.
              description: Budgets there are frozen. Run 'rtdstune check'.
      - eval_time: 14m
        alertname: RtdstuneSettingsRefused
        exp_alerts:
          - exp_labels: {severity: warning, job: rtdstune, instance: typo}
            exp_annotations:
              summary: rtdstune on typo refused its new settings.
              description: The old ones run on, but a restart may fail. Run 'rtdstune check'.

  - name: pools and writes
    interval: 1m
    input_series:
      - {series: 'rtdstune_pool_info{job="rtdstune", instance="a", pool="rt", scheduler="rtds"}', values: 1x20}
      - {series: 'rtdstune_pool_cpus{job="rtdstune", instance="a", pool="rt"}', values: 2x20}
      - {series: 'rtdstune_pool_used_cpus{job="rtdstune", instance="a", pool="rt"}', values: 1x20}
      - {series: 'rtdstune_pool_reserved_cpus{job="rtdstune", instance="a", pool="rt", owner="services"}', values: 1x20}
      - {series: 'rtdstune_pool_reserved_cpus{job="rtdstune", instance="a", pool="rt", owner="others"}', values: 2x20}
      # Only loans take this one past its CPUs.
      - {series: 'rtdstune_pool_info{job="rtdstune", instance="a", pool="lending", scheduler="rtds"}', values: 1x20}
      - {series: 'rtdstune_pool_cpus{job="rtdstune", instance="a", pool="lending"}', values: 4x20}
      - {series: 'rtdstune_pool_reserved_cpus{job="rtdstune", instance="a", pool="lending", owner="services"}', values: 3x20}
      - {series: 'rtdstune_pool_reserved_cpus{job="rtdstune", instance="a", pool="lending", owner="others"}', values: 1.25x20}
      - {series: 'rtdstune_pool_lent_cpus{job="rtdstune", instance="a", pool="lending"}', values: 2.25x20}
      - {series: 'rtdstune_pool_info{job="rtdstune", instance="a", pool="capped", scheduler="credit2"}', values: 1x20}
      - {series: 'rtdstune_pool_cpus{job="rtdstune", instance="a", pool="capped"}', values: 1x20}
      - {series: 'rtdstune_pool_reserved_cpus{job="rtdstune", instance="a", pool="capped", owner="others"}', values: 3x20}
      - {series: 'rtdstune_pool_cpus{job="rtdstune", instance="a", pool="empty"}', values: 0x20}
      - {series: 'rtdstune_pool_used_cpus{job="rtdstune", instance="a", pool="empty"}', values: 0x20}
      - {series: 'rtdstune_service_writes_total{job="rtdstune", instance="a", service="cache"}', values: 0+15x20}
      - {series: 'rtdstune_service_writes_total{job="rtdstune", instance="a", service="db"}', values: 0+15x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: RtdstunePoolOverReserved
        exp_alerts:
          - exp_labels: {severity: warning, job: rtdstune, instance: a, pool: rt}
            exp_annotations:
              summary: Pool rt on a is 150% reserved.
              description: No budget in it is guaranteed. Lower other guests' budgets, or list them under background.
    promql_expr_test:
      - eval_time: 20m
        expr: instance_pool:rtdstune_pool_committed:ratio{pool="lending"}
        exp_samples:
          - {labels: 'instance_pool:rtdstune_pool_committed:ratio{job="rtdstune", instance="a", pool="lending"}', value: 0.5}
      - eval_time: 20m
        expr: instance_pool:rtdstune_pool_used:ratio
        exp_samples:
          - {labels: 'instance_pool:rtdstune_pool_used:ratio{job="rtdstune", instance="a", pool="rt"}', value: 0.5}
      - eval_time: 20m
        expr: instance:rtdstune_service_writes:rate5m
        exp_samples:
          - {labels: 'instance:rtdstune_service_writes:rate5m{job="rtdstune", instance="a"}', value: 0.5}
