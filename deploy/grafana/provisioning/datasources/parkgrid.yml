apiVersion: 1

# Dashboards cannot expand variables, so they name these sources by their fixed uids.
datasources:
  - name: parkgrid SQL
    uid: parkgrid-sql
    type: grafana-postgresql-datasource
    access: proxy
    url: postgres:5432
    user: parkgrid_reader
    secureJsonData:
      password: $PARKGRID_READER_PASSWORD
    jsonData:
      database: parkgrid
      sslmode: disable
      postgresVersion: 1500
  - name: parkgrid Prometheus
    uid: parkgrid-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    jsonData:
      timeInterval: 30s
