apiVersion: 1

providers:
  - name: parkgrid
    folder: parkgrid
    type: file
    allowUiUpdates: false
    options:
      path: /etc/grafana/dashboards
