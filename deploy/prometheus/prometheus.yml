global:
  scrape_interval: 30s
  scrape_timeout: 30s
  evaluation_interval: 30s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: streamrisk  # the rules and the dashboards use this name
    static_configs:
      - targets: ["streamrisk:9464"]  # list every replica
