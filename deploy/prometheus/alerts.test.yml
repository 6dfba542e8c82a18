# Run with: promtool test rules alerts.test.yml
# Each fault starts at minute 10. Its alert must be silent before, and firing after.
rule_files: [alerts.yml]

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="parkgrid"}', values: '1x9 0x30'}
    alert_rule_test:
      - {alertname: ParkgridDown, eval_time: 9m, exp_alerts: []}
      - alertname: ParkgridDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: parkgrid, severity: critical}
            exp_annotations:
              summary: "The parkgrid daemon does not answer."
              runbook: >-
                Start it and read its log. Plans in force stay valid, and it catches up by itself.

  - interval: 1m
    input_series:
      - {series: 'parkgrid_database_up{site="a"}', values: '1x9 0x30'}
    alert_rule_test:
      - {alertname: ParkgridDatabaseDown, eval_time: 9m, exp_alerts: []}
      - alertname: ParkgridDatabaseDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {site: a, severity: critical}
            exp_annotations:
              summary: "The database of a does not answer."
              runbook: >-
                Check the server and its disk. The daemon reconnects by itself.

  - interval: 1m
    input_series:
      - {series: 'parkgrid_plan_overdue{site="a"}', values: '0x9 1x30'}
    alert_rule_test:
      - {alertname: ParkgridNoPlan, eval_time: 9m, exp_alerts: []}
      - alertname: ParkgridNoPlan
        eval_time: 30m
        exp_alerts:
          - exp_labels: {site: a, severity: critical}
            exp_annotations:
              summary: "A plan for a is overdue."
              runbook: >-
                Run `parkgrid check SITE` and supply what it names before the gate closes, or a fallback is
                published.

  - interval: 1m
    input_series:
      - {series: 'parkgrid_plan_fallback{site="a",day="tomorrow"}', values: '0x9 1x30'}
    alert_rule_test:
      - {alertname: ParkgridFallbackPlan, eval_time: 9m, exp_alerts: []}
      - alertname: ParkgridFallbackPlan
        eval_time: 30m
        exp_alerts:
          - exp_labels: {site: a, day: tomorrow, severity: warning}
            exp_annotations:
              summary: "The plan of a for tomorrow is a fallback."
              runbook: >-
                Read `cause` in plan_summary and mend it. Until the gate closes the daemon retries; after
                it, run `parkgrid plan SITE`.

  - interval: 1m
    input_series:
      - {series: 'parkgrid_data_age_seconds{site="a",series="pv",role="measured"}', values: '3600x9 30000x30'}
      - {series: 'parkgrid_data_age_seconds{site="a",series="spot",role="price"}', values: '-30000x40'}
    alert_rule_test:
      - {alertname: ParkgridStaleData, eval_time: 9m, exp_alerts: []}
      - alertname: ParkgridStaleData
        eval_time: 30m
        exp_alerts:
          - exp_labels: {site: a, series: pv, severity: warning}
            exp_annotations:
              summary: "Series pv of a is stale."
              runbook: >-
                Look for its source in job_history, and import the gap. If it is delivered only once a day,
                raise this rule's limit.

  - interval: 1m
    input_series:
      - {series: 'parkgrid_plan_unserved_kwh{site="a",day="today"}', values: '0x9 100x30'}
    alert_rule_test:
      - {alertname: ParkgridUnservedLoad, eval_time: 9m, exp_alerts: []}
      - alertname: ParkgridUnservedLoad
        eval_time: 30m
        exp_alerts:
          - exp_labels: {site: a, day: today, severity: critical}
            exp_annotations:
              summary: "The plan of a for today leaves demand unserved."
              runbook: >-
                The plan's warnings name the carrier and the hours. Check the demand's unit, the outages and
                the limits, or arrange to shed that load.

  - interval: 1m
    input_series:
      - {series: 'parkgrid_ceiling_held_ratio{site="a"}', values: '0.92x9 0.8x30'}
      - {series: 'parkgrid_plan_confidence_ratio{site="a"}', values: '0.95x40'}
      - {series: 'parkgrid_ceiling_record_days{site="a"}', values: '60x40'}
      - {series: 'parkgrid_ceiling_held_ratio{site="young"}', values: '0.5x40'}
      - {series: 'parkgrid_plan_confidence_ratio{site="young"}', values: '0.95x40'}
      - {series: 'parkgrid_ceiling_record_days{site="young"}', values: '4x40'}
    alert_rule_test:
      - {alertname: ParkgridCeilingBrokenTooOften, eval_time: 9m, exp_alerts: []}
      - alertname: ParkgridCeilingBrokenTooOften
        eval_time: 30m
        exp_alerts:
          - exp_labels: {site: a, severity: warning}
            exp_annotations:
              summary: "The ceiling of a breaks more often than chance explains."
              runbook: >-
                Compare the broken days in settlement_summary with the measurements. Look for a changed
                plant or forecast feed; the ceiling widens by itself meanwhile.

  - interval: 1m
    input_series:
      - {series: 'parkgrid_settled_plan_followed{site="a"}', values: '1x9 0x30'}
      - {series: 'parkgrid_settled_plan_followed{site="obedient"}', values: '1x40'}
    alert_rule_test:
      - {alertname: ParkgridPlanNotFollowed, eval_time: 9m, exp_alerts: []}
      - alertname: ParkgridPlanNotFollowed
        eval_time: 30m
        exp_alerts:
          - exp_labels: {site: a, severity: warning}
            exp_annotations:
              summary: "The meters of a did not match the instructions on its latest settled day."
              runbook: >-
                The view `asset_deviations` names the asset and how far it strayed. Check its controller, its
                meter, and `control.kind`.

  - interval: 1m
    input_series:
      - {series: 'parkgrid_site_file_valid{site="a"}', values: '1x9 0x30'}
    alert_rule_test:
      - {alertname: ParkgridSiteFileRefused, eval_time: 9m, exp_alerts: []}
      - alertname: ParkgridSiteFileRefused
        eval_time: 30m
        exp_alerts:
          - exp_labels: {site: a, severity: warning}
            exp_annotations:
              summary: "The edited site file of a was refused."
              runbook: >-
                Run `parkgrid check SITE` and correct the file. The daemon keeps the last good one only
                until it is restarted.

  - interval: 1m
    input_series:
      - {series: 'parkgrid_outbox_pending{site="a"}', values: '0x9 12x30'}
    alert_rule_test:
      - {alertname: ParkgridSetpointsNotDelivered, eval_time: 9m, exp_alerts: []}
      - alertname: ParkgridSetpointsNotDelivered
        eval_time: 30m
        exp_alerts:
          - exp_labels: {site: a, severity: critical}
            exp_annotations:
              summary: "Setpoints of a are not reaching the MQTT broker."
              runbook: >-
                Read the announce job in job_history, and check the broker. The messages wait in the outbox.
