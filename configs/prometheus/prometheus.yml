# A whole Prometheus configuration for a fleet. To use your own, copy the rule files and the job.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - recording.yml
  - alerts.yml

scrape_configs:
  # One job for each group of hosts between which guests migrate. Its name must start with rtdstune.
  - job_name: rtdstune
    static_configs:
      - targets: [127.0.0.1:9770]   # one for each host, as in its `listen` setting
