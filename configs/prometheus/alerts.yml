# Alerts for rtdstune. They need recording.yml.
groups:
  - name: rtdstune-daemons
    rules:
      - alert: RtdstuneDown
        expr: up{job=~"rtdstune.*"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: rtdstune on {{ $labels.instance }} does not answer.
          description: Budgets there may no longer follow the load. See 'systemctl status rtdstune'.

      - alert: RtdstuneLoopStuck
        expr: timestamp(rtdstune_last_interval_timestamp_seconds) - rtdstune_last_interval_timestamp_seconds > 3 * rtdstune_config_interval_seconds + 120
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: rtdstune on {{ $labels.instance }} has stopped running intervals.
          description: Its control loop is stuck, or the host's clock is minutes behind. See its log.

      - alert: RtdstuneHostUnreadable
        expr: rtdstune_host_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: rtdstune on {{ $labels.instance }} cannot read its host.
          description: Budgets there are frozen. Run 'rtdstune check'.

      - alert: RtdstuneSettingsRefused
        expr: rtdstune_config_last_reload_successful == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: rtdstune on {{ $labels.instance }} refused its new settings.
          description: The old ones run on, but a restart may fail. Run 'rtdstune check'.

      # Only RTDS promises what it reserves. Caps and quotas are often meant to add up to more.
      - alert: RtdstunePoolOverReserved
        expr: instance_pool:rtdstune_pool_committed:ratio > 1.001 and on (job, instance, pool) rtdstune_pool_info{scheduler="rtds"}
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Pool {{ $labels.pool }} on {{ $labels.instance }} is {{ $value | humanizePercentage }} reserved.
          description: No budget in it is guaranteed. Lower other guests' budgets, or list them under background.

  - name: rtdstune-services
    rules:
      - alert: RtdstuneServiceOnNoHost
        expr: job_service:rtdstune_service_hosts:sum == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: No host has {{ $labels.service }}.
          description: Its guest is stopped, paused or misnamed, or runs on a host whose daemon is down or does not list it.

      # The warning that comes before a miss. The median ignores one spike, the second condition ends
      # the alert soon after relief, and a service that is already short has an alert of its own.
      - alert: RtdstuneHeadroomLow
        expr: |
          quantile_over_time(0.5, job_service:rtdstune_claimable_headroom:min_ratio[10m]) < 1.3
          and min_over_time(job_service:rtdstune_claimable_headroom:min_ratio[2m]) < 1.3
          unless on (job, service) avg_over_time(rtdstune_service_state{state=~"short|infeasible|spinning"}[10m]) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.service }} can take only {{ $value | printf "%.2f" }} times its traffic.'
          description: Its objective fails beyond that. Move a guest ('rtdstune fit' ranks the hosts), add CPUs or VCPUs, or raise its priority.

      # A budget with no loan puts latency near its target, so it crosses by chance. The median ignores
      # one spike, and the last condition ends the alert soon after the service recovers or leaves.
      - alert: RtdstuneObjectiveMissed
        expr: |
          quantile_over_time(0.5, job_service:rtdstune_latency_to_target:max_ratio[10m]) > 1.1
          and max_over_time(job_service:rtdstune_latency_to_target:max_ratio[2m]) > 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.service }} has {{ $value | humanizePercentage }} of its target latency.'
          description: Run 'rtdstune status' on its host to see why.

      # A service in trouble moves between states, so these go by the share of the time.
      - alert: RtdstuneServiceShort
        expr: avg_over_time(rtdstune_service_state{state="short"}[10m]) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.service }} on {{ $labels.instance }} gets less CPU than it needs.'
          description: Move a guest, add CPUs to the pool, or raise its priority or max_bandwidth.

      - alert: RtdstuneServiceNotHeld
        expr: avg_over_time(rtdstune_service_state{state=~"infeasible|spinning|untunable|unmeasured"}[10m]) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.service }} on {{ $labels.instance }} is {{ $labels.state }}.'
          description: Run 'rtdstune status' there for the cause and the fix.

      - alert: RtdstuneWritesFailing
        expr: increase(rtdstune_service_write_errors_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The settings of {{ $labels.service }} on {{ $labels.instance }} cannot be written.
          description: Run 'rtdstune status' there for the error.
