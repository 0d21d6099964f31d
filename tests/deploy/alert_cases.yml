# For `promtool test rules`. A sample a minute: all is well for 20 minutes, and then nothing is.
rule_files: [../../deploy/monitoring/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="gcsnode", instance="b"}', values: 1x20 0x20}
      - {series: 'up{job="other", instance="b"}', values: 0x41}
      - {series: 'process_start_time_seconds{job="gcsnode", instance="a"}', values: 0x41}
      - {series: 'gcsnode_healthy{job="gcsnode", instance="a"}', values: 0 1x19 0x20}
      - {series: 'gcsnode_info{job="gcsnode", instance="a", root="a"}', values: 1x41}
      - {series: 'gcsnode_info{job="gcsnode", instance="c", root="a"}', values: 1x20 stale}
      - {series: 'gcsnode_info{job="gcsnode", instance="c", root="c"}', values: _x21 1x20}
      - {series: 'gcsnode_error_bound_seconds{job="gcsnode", instance="a"}', values: 0.001x20 1x20}
      # The first step is the one that joins the cluster.
      - {series: 'gcsnode_clock_steps_total{job="gcsnode", instance="a"}', values: 0 1x36 2x3}
      - {series: 'gcsnode_link_up{job="gcsnode", instance="a", peer="b"}', values: 1x20 0x20}
      - {series: 'gcsnode_missing_nodes{job="gcsnode", instance="a"}', values: 0x20 1x20}
      - {series: 'gcsnode_problem{job="gcsnode", instance="a", code="link-bad"}', values: _x21 1x20}
      - {series: 'gcsnode_problem{job="gcsnode", instance="a", code="keys-differ"}', values: _x21 1x20}
      - {series: 'gcsnode_reference_up{job="gcsnode", instance="a"}', values: 1x20 0x20}
      - {series: 'gcsnode_cluster_nodes{job="gcsnode", instance="a"}', values: 3x41}
      - {series: 'gcsnode_snapshot_age_seconds{job="gcsnode", instance="a"}', values: 1x20 60+60x20}
      - series: 'gcsnode_dropped_packets_total{job="gcsnode", instance="a", reason="unauthenticated"}'
        values: 0x20 60+60x20
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[20m])
        eval_time: 20m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="GcsnodeDown"}', value: 1}
          - {labels: '{alertname="GcsnodeNotSynced"}', value: 1}
          - {labels: '{alertname="GcsnodeClusterSplit"}', value: 1}
          - {labels: '{alertname="GcsnodeErrorBoundHigh"}', value: 1}
          - {labels: '{alertname="GcsnodeClockStepped"}', value: 1}
          - {labels: '{alertname="GcsnodeLinkDown"}', value: 1}
          - {labels: '{alertname="GcsnodeLinkBad"}', value: 1}
          - {labels: '{alertname="GcsnodeKeysDiffer"}', value: 1}
          - {labels: '{alertname="GcsnodeNodesMissing"}', value: 1}
          - {labels: '{alertname="GcsnodeReferenceUnused"}', value: 1}
          - {labels: '{alertname="GcsnodeSnapshotStale"}', value: 1}
          - {labels: '{alertname="GcsnodePacketsRefused"}', value: 1}
