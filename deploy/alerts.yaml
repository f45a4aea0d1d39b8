# Example alert rules for Prometheus. docs/operations.md says what to do about each.
#
#   rule_files: [alerts.yaml]
#   scrape_configs:
#     - job_name: trustmesh
#       static_configs: [{targets: ["127.0.0.1:8400"]}]
#       authorization: {credentials_file: token}  # Only if the node has http_private.
#
# After a change, run: promtool test rules alerts.test.yaml
groups:
  - name: trustmesh
    rules:
      - alert: TrustmeshDown
        expr: up{job="trustmesh"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: TrustmeshNotReady
        expr: trustmesh_not_ready == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not ready: {{ $labels.reason }}."

      # A disk that fails now and then leaves the node ready for most of the time.
      - alert: TrustmeshWritesFailing
        expr: increase(trustmesh_failed_writes_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} could not store records. Check its disk."

      # The wait lets a restart, and the repair after it, pass.
      - alert: TrustmeshUnderReplicated
        expr: trustmesh_under_replicated_shards > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} holds shards that have too few good copies."

      - alert: TrustmeshRepairStalled
        expr: trustmesh_stalled_repairs > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps failing to fetch records. Its log says why."

      # Damage that is found at start is counted before the first scrape, so it shows no increase.
      - alert: TrustmeshRecordsQuarantined
        expr: >
          increase(trustmesh_quarantined_records_total[1h]) > 0
          or (trustmesh_quarantined_records_total > 0 and time() - process_start_time_seconds < 3600)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} found damaged records. Check its disk."

      - alert: TrustmeshRecordsRefused
        expr: trustmesh_refused_records > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses records that a peer holds. Its log says why."

      - alert: TrustmeshFutureDatedRecords
        expr: trustmesh_future_dated_records > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} holds records dated ahead. Check the clocks."

      - alert: TrustmeshShardFilling
        expr: trustmesh_shard_fill_ratio >= 0.8
        labels: {severity: warning}
        annotations:
          summary: "A shard on {{ $labels.instance }} is {{ $value | humanizePercentage }} full."

      - alert: TrustmeshShardFull
        expr: increase(trustmesh_full_shard_writes_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses writes to a full shard."
