global:
  scrape_interval: 30s
  scrape_timeout: 25s
  evaluation_interval: 1m

rule_files:
  - alerts.yml

# To be notified, add an `alerting:` section that names your Alertmanager.

scrape_configs:
  - job_name: parkgrid
    authorization:
      credentials_file: /run/secrets/parkgrid_api_token
    static_configs:
      - targets: [parkgrid:9746]
