apiVersion: 1

providers:
  - name: streamrisk
    folder: streamrisk
    type: file
    options:
      path: /etc/grafana/dashboards
