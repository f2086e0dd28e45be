apiVersion: 1

datasources:
  - name: Prometheus
    uid: streamrisk-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      timeInterval: 30s

  - name: streamrisk store
    uid: streamrisk-store
    type: grafana-postgresql-datasource
    url: postgres:5432
    user: grafana
    secureJsonData:
      password: $GRAFANA_DB_PASSWORD
    jsonData:
      database: streamrisk
      sslmode: disable
      postgresVersion: 1500
