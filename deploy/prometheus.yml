# Scrapes a daemon on this machine: prometheus --config.file=deploy/prometheus.yml
scrape_configs:
  - job_name: streamrisk
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:9464"]
