# For one cluster, scraped as the job "gcsnode". docs/operations.md lists them.
groups:
  - name: gcsnode
    rules:
      - alert: GcsnodeDown
        expr: up{job="gcsnode"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."
      - alert: GcsnodeNotSynced
        expr: gcsnode_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not synced; `gcsnode status` there says why."
      # Each side of a partition, and a node that found no peers, can be healthy by itself.
      - alert: GcsnodeClusterSplit
        expr: count by (job) (count by (job, root) (gcsnode_info)) > 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Nodes follow {{ $value }} different roots."
      # The root remembers a node for an hour, also one that is no longer scraped.
      - alert: GcsnodeNodesMissing
        expr: max by (job) (gcsnode_missing_nodes) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Nodes have vanished ({{ $value }}); `gcsnode network` names them."
      # Set this threshold to what your applications can bear.
      - alert: GcsnodeErrorBoundHigh
        expr: gcsnode_error_bound_seconds > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The error bound of {{ $labels.instance }} is {{ $value | humanizeDuration }}."
      # A node may step as it joins, so a process that has just started is left out.
      - alert: GcsnodeClockStepped
        expr: >-
          increase(gcsnode_clock_steps_total[5m]) > 0
          and on (job, instance) time() - process_start_time_seconds > 600
        labels: {severity: warning}
        annotations:
          summary: "The clock of {{ $labels.instance }} has stepped."
      - alert: GcsnodeLinkDown
        expr: gcsnode_link_up == 0 unless ignoring (state) gcsnode_link_state{state="left"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The link from {{ $labels.instance }} to {{ $labels.peer }} does not count."
      - alert: GcsnodeLinkBad
        expr: gcsnode_problem{code="link-bad"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The link {{ $labels.subject }} is off; `gcsnode network` says by how much."
      - alert: GcsnodeKeysDiffer
        expr: gcsnode_problem{code="keys-differ"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "A change of key is half done; `gcsnode network` names the hosts that differ."
      - alert: GcsnodeReferenceUnused
        expr: gcsnode_reference_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.reference }} on {{ $labels.instance }} is silent or voted out."
      - alert: GcsnodeSnapshotStale
        expr: gcsnode_snapshot_age_seconds > 120 and on (job, instance) gcsnode_cluster_nodes > 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has stopped getting the root's verdicts."
      - alert: GcsnodePacketsRefused
        expr: rate(gcsnode_dropped_packets_total{reason=~"unauthenticated|other_version"}[2m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps refusing packets: {{ $labels.reason }}."
