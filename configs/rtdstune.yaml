# Example settings for rtdstune. 'rtdstune init' drafts them for your own host.
# 'rtdstune check' tests them; 'systemctl reload rtdstune' applies them.
version: 1

host:
  driver: xl                      # xl, libvirt or cgroup
listen: 127.0.0.1:9770            # the status page, /status, /metrics and /healthz
interval: 5s
state_dir: /var/lib/rtdstune      # the journal of the guests' original settings

services:
  - name: cache
    domain: redis-vm              # the guest's name or UUID; for cgroups, the group's folder
    slo: [p99=20ms]
    priority: 10                  # higher wins when CPU is short
    source:
      redis: redis://127.0.0.1:6379   # as reached from here
      # password_file: redis.password

  # - name: api
  #   domain: api-vm
  #   slo: [p50=5ms, p99=50ms]
  #   queue: shared               # its threads share one queue over all VCPUs
  #   profile: api.json           # from 'rtdstune calibrate'
  #   source:
  #     prometheus: http://127.0.0.1:8080/metrics
  #     histogram: http_request_duration_seconds

# background: [batch-vm]          # these run only on what the services leave
