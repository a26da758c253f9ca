rule_files: [../alerts.yaml]
evaluation_interval: 1m
tests:
  - name: a storm passes in silence, and lasting degradation does not
    interval: 1m
    input_series:
      - {series: 'headgate_degraded_prefixes{instance="storm"}', values: "0 9000 9000 0x20"}
      - {series: 'headgate_degraded_prefixes{instance="small"}', values: "0 40x22"}
    alert_rule_test:
      - {eval_time: 2m, alertname: HeadgatePrefixesDegraded, exp_alerts: []}
      - eval_time: 12m
        alertname: HeadgatePrefixesDegraded
        exp_alerts:
          - exp_labels: {instance: small, severity: warning}
            exp_annotations: {summary: "40 prefixes on small are degraded. See 'headgate show routes --degraded'."}

  - name: refusals alert while they are recent
    interval: 1m
    input_series:
      - {series: 'headgate_target_refused_updates_total{instance="du1"}', values: "0 0 7x30"}
    alert_rule_test:
      - eval_time: 5m
        alertname: HeadgateWritesRefused
        exp_alerts:
          - exp_labels: {instance: du1, severity: warning}
            exp_annotations: {summary: "The switch of du1 refuses updates; it may hold less than the budget."}
      - {eval_time: 20m, alertname: HeadgateWritesRefused, exp_alerts: []}
