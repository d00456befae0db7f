# Recording rules for rtdstune. The alerts and the dashboard need them.
groups:
  - name: rtdstune-recording
    rules:
      # The hosts that have each service's guest: 0 if none does, and perhaps 2 during a migration.
      - record: job_service:rtdstune_service_hosts:sum
        expr: sum by (job, service) (1 - rtdstune_service_state{state="absent"})

      # Services by state over the fleet. A service is absent only if no host has it.
      - record: job_state:rtdstune_services:count
        expr: |
          sum by (job, state) (max by (job, service, state) (rtdstune_service_state{state!="absent"}))
          or
          sum by (job, state) (min by (job, service, state) (rtdstune_service_state{state="absent"}))

      # Measured latency over its target, for each service's worst objective.
      - record: instance_service:rtdstune_latency_to_target:max_ratio
        expr: max without (slo) (rtdstune_latency_measured_seconds / rtdstune_latency_target_seconds)

      # The same wherever the guest is, so that its history follows a migration.
      - record: job_service:rtdstune_latency_to_target:max_ratio
        expr: max by (job, service) (instance_service:rtdstune_latency_to_target:max_ratio)

      - record: job_service:rtdstune_claimable_headroom:min_ratio
        expr: min by (job, service) (rtdstune_service_claimable_headroom_ratio)

      # Loans fill a pool, so this is often close to 1.
      - record: instance_pool:rtdstune_pool_reserved:ratio
        expr: sum without (owner) (rtdstune_pool_reserved_cpus) / (rtdstune_pool_cpus > 0)

      # The same without the loans, which can be taken back. A daemon that exports none lends nothing.
      - record: instance_pool:rtdstune_pool_committed:ratio
        expr: instance_pool:rtdstune_pool_reserved:ratio - rtdstune_pool_lent_cpus / rtdstune_pool_cpus or instance_pool:rtdstune_pool_reserved:ratio

      - record: instance_pool:rtdstune_pool_used:ratio
        expr: rtdstune_pool_used_cpus / (rtdstune_pool_cpus > 0)

      - record: instance:rtdstune_service_writes:rate5m
        expr: sum without (service) (rate(rtdstune_service_writes_total[5m]))
