groups:
  - name: parkgrid
    rules:
      - alert: ParkgridDown
        expr: up{job="parkgrid"} == 0 or absent(up{job="parkgrid"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The parkgrid daemon does not answer."
          runbook: >-
            Start it and read its log. Plans in force stay valid, and it catches up by itself.

      - alert: ParkgridDatabaseDown
        expr: max by (site) (parkgrid_database_up) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The database of {{ $labels.site }} does not answer."
          runbook: >-
            Check the server and its disk. The daemon reconnects by itself.

      - alert: ParkgridNoPlan
        expr: min by (site) (parkgrid_plan_overdue) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "A plan for {{ $labels.site }} is overdue."
          runbook: >-
            Run `parkgrid check SITE` and supply what it names before the gate closes, or a fallback is
            published.

      - alert: ParkgridFallbackPlan
        expr: max by (site, day) (parkgrid_plan_fallback) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The plan of {{ $labels.site }} for {{ $labels.day }} is a fallback."
          runbook: >-
            Read `cause` in plan_summary and mend it. Until the gate closes the daemon retries; after it,
            run `parkgrid plan SITE`.

      # Many inverters send nothing at night. So a series that was also silent around this time yesterday gets 20 hours.
      - alert: ParkgridStaleData
        expr: >-
          max by (site, series) (parkgrid_data_age_seconds{role=~"measured|level"} > 6 * 3600) unless
          max by (site, series) (max_over_time(parkgrid_data_age_seconds[3h] offset 1d) > 4 * 3600) or
          max by (site, series) (parkgrid_data_age_seconds{role=~"measured|level"} > 20 * 3600 or
          parkgrid_data_age_seconds{role!~"measured|level"} > 0)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Series {{ $labels.series }} of {{ $labels.site }} is stale."
          runbook: >-
            Look for its source in job_history, and import the gap. If it is delivered only once a day,
            raise this rule's limit.

      - alert: ParkgridUnservedLoad
        expr: max by (site, day) (parkgrid_plan_unserved_kwh) > 0.01
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The plan of {{ $labels.site }} for {{ $labels.day }} leaves demand unserved."
          runbook: >-
            The plan's warnings name the carrier and the hours. Check the demand's unit, the outages and the
            limits, or arrange to shed that load.

      - alert: ParkgridCeilingBrokenTooOften
        expr: >-
          max by (site) (parkgrid_ceiling_held_ratio < parkgrid_plan_confidence_ratio - 2 *
          sqrt(parkgrid_plan_confidence_ratio * (1 - parkgrid_plan_confidence_ratio) /
          parkgrid_ceiling_record_days) and parkgrid_ceiling_record_days >= 20)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The ceiling of {{ $labels.site }} breaks more often than chance explains."
          runbook: >-
            Compare the broken days in settlement_summary with the measurements. Look for a changed plant or
            forecast feed; the ceiling widens by itself meanwhile.

      - alert: ParkgridPlanNotFollowed
        expr: min by (site) (parkgrid_settled_plan_followed) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The meters of {{ $labels.site }} did not match the instructions on its latest settled day."
          runbook: >-
            The view `asset_deviations` names the asset and how far it strayed. Check its controller, its
            meter, and `control.kind`.

      - alert: ParkgridSiteFileRefused
        expr: min by (site) (parkgrid_site_file_valid) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The edited site file of {{ $labels.site }} was refused."
          runbook: >-
            Run `parkgrid check SITE` and correct the file. The daemon keeps the last good one only until it
            is restarted.

      - alert: ParkgridSetpointsNotDelivered
        expr: max by (site) (parkgrid_outbox_pending) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Setpoints of {{ $labels.site }} are not reaching the MQTT broker."
          runbook: >-
            Read the announce job in job_history, and check the broker. The messages wait in the outbox.
