# Run with: promtool test rules nights.test.yml
rule_files: [alerts.yml]
evaluation_interval: 15m

tests:
  # From noon on. The inverter sleeps from 16:00 to 08:00, wakes two hours late on the second morning, and on the
  # third not at all. The meter stops at 16:00 on the second day.
  - interval: 5m
    input_series:
      - series: 'parkgrid_data_age_seconds{site="a",series="pv",role="measured"}'
        values: '0x47 0+300x191 0x95 0+300x215 0x71 0+300x300'
      - {series: 'parkgrid_data_age_seconds{site="b",series="load",role="measured"}', values: '0x335 0+300x100 0x500'}
    alert_rule_test:
      - {alertname: ParkgridStaleData, eval_time: 34h, exp_alerts: []}
      - alertname: ParkgridStaleData
        eval_time: 35h
        exp_alerts:
          - exp_labels: {site: b, series: load, severity: warning}
            exp_annotations:
              summary: "Series load of b is stale."
              runbook: &stale >-
                Look for its source in job_history, and import the gap. If it is delivered only once a day,
                raise this rule's limit.
      - {alertname: ParkgridStaleData, eval_time: 40h, exp_alerts: []}
      - {alertname: ParkgridStaleData, eval_time: 45h50m, exp_alerts: []}
      - {alertname: ParkgridStaleData, eval_time: 66h, exp_alerts: []}
      - alertname: ParkgridStaleData
        eval_time: 73h
        exp_alerts:
          - exp_labels: {site: a, series: pv, severity: warning}
            exp_annotations: {summary: "Series pv of a is stale.", runbook: *stale}
