# Prometheus alert rules for Headgate agents, scraped under the job name "headgate".
groups:
  - name: headgate
    rules:
      - alert: HeadgateAgentDown
        expr: up{job="headgate"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer; its switch forwards by the last routes that it was given."

      - alert: HeadgateCannotWrite
        expr: headgate_target_primary == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write to its switch. 'headgate show resources' says why."

      - alert: HeadgateTargetFault
        expr: headgate_target_fault == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not ready: it has a {{ $labels.kind }} fault. 'headgate show resources' says why."

      - alert: HeadgatePrefixesWaiting
        expr: headgate_waiting_prefixes > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} prefixes on {{ $labels.instance }} are not in the switch, and so are not advertised."

      # The delays outlast a storm, which the budget is there to absorb.
      - alert: HeadgatePrefixesDegraded
        expr: headgate_degraded_prefixes > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} prefixes on {{ $labels.instance }} are degraded. See 'headgate show routes --degraded'."

      - alert: HeadgateTrafficSkewed
        expr: headgate_mean_error_ratio > 0.2
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Next hops on {{ $labels.instance }} get {{ $value | humanizePercentage }} more than their share, weighted by traffic."

      - alert: HeadgateLinkOverloaded
        expr: headgate_busiest_link_ratio > 1.5
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "A link of {{ $labels.instance }} has {{ $value | humanize }} times its wanted load. See 'headgate show ports'."

      - alert: HeadgateTableNearlyFull
        expr: headgate_table_warning == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.table }} table of {{ $labels.instance }} has passed 85%. 'headgate budget tune' sizes a budget."

      - alert: HeadgateWritesRefused
        expr: increase(headgate_target_refused_updates_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The switch of {{ $labels.instance }} refuses updates; it may hold less than the budget."

      - alert: HeadgateSwitchDrifted
        expr: increase(headgate_target_repairs_total[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Something else changed the tables of {{ $labels.instance }}, and the agent repaired them."

      - alert: HeadgateWritesSlow
        expr: histogram_quantile(0.99, sum by (instance, le) (rate(headgate_target_write_duration_seconds_bucket[5m]))) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Writes to the switch of {{ $labels.instance }} take over a second, which delays failover."

      - alert: HeadgatePeerDown
        expr: headgate_peer_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The session of {{ $labels.instance }} with {{ $labels.peer }} is down."

      - alert: HeadgateReloadFailed
        expr: headgate_config_reload_failed == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its configuration file, and would not start with it."

  - name: headgate-fleet
    rules:
      - alert: HeadgateSwitchUnreachable
        expr: max by (device) (headgate_fleet_device_unreachable) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The controller cannot reach {{ $labels.device }}, which is neither drained nor in maintenance."

      - alert: HeadgateSwitchesOutOfStep
        expr: max by (state) (headgate_fleet_devices{state=~"out-of-step|unknown"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} switches are {{ $labels.state }}. headgate fleet status says why."

      - alert: HeadgateRollbackHeld
        expr: max(headgate_fleet_paused_rollouts{phase="rolling-back"}) > 0
        labels: {severity: critical}
        annotations:
          summary: "A rollback waits for an operator. headgate fleet status says why."

      - alert: HeadgateTrafficEngineeringFailing
        expr: max(headgate_fleet_te_failing) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Traffic engineering cannot set all weights, and the old ones will expire."
