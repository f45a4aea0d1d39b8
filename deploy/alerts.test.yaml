# Unit tests of alerts.yaml: promtool test rules alerts.test.yaml
#
# Node "bad" has a lasting fault. Node "good" has none, or one that passes. A sample is a minute.
rule_files: [alerts.yaml]

tests:
  - interval: 1m
    input_series:
      - series: up{instance="bad", job="trustmesh"}
        values: 1x9 0x20
      - series: up{instance="good", job="trustmesh"}
        values: 1x19 0 1x10
    alert_rule_test:
      - alertname: TrustmeshDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, job: trustmesh, severity: critical}
            exp_annotations: {summary: "bad does not answer."}

  - interval: 1m
    input_series:
      - series: trustmesh_not_ready{instance="bad", reason="cannot store"}
        values: 0x9 1x20
      - series: trustmesh_not_ready{instance="good", reason="cannot store"}
        values: 0x19 1 0x10
    alert_rule_test:
      - alertname: TrustmeshNotReady
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, reason: cannot store, severity: critical}
            exp_annotations: {summary: "bad is not ready: cannot store."}

  - interval: 1m
    input_series:
      - series: trustmesh_failed_writes_total{instance="bad"}
        values: 0x15 3x30
      - series: trustmesh_failed_writes_total{instance="good"}
        values: 0 3x45
    alert_rule_test:
      - alertname: TrustmeshWritesFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations: {summary: "bad could not store records. Check its disk."}
      - alertname: TrustmeshWritesFailing
        eval_time: 30m
        exp_alerts: []

  - interval: 1m
    input_series:
      - series: trustmesh_under_replicated_shards{instance="bad"}
        values: 2x30
      - series: trustmesh_under_replicated_shards{instance="good"}
        values: 0x14 2x6 0x9
    alert_rule_test:
      - alertname: TrustmeshUnderReplicated
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "bad holds shards that have too few good copies."}

  - interval: 1m
    input_series:
      - series: trustmesh_stalled_repairs{instance="bad"}
        values: 1x30
      - series: trustmesh_stalled_repairs{instance="good"}
        values: 0x18 1x2 0x9
    alert_rule_test:
      - alertname: TrustmeshRepairStalled
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "bad keeps failing to fetch records. Its log says why."}

  - interval: 1m
    input_series:
      - series: trustmesh_quarantined_records_total{instance="bad"}
        values: 0x9 1x90
      - series: trustmesh_quarantined_records_total{instance="good"}
        values: 0x100
      - series: trustmesh_quarantined_records_total{instance="restarted"}
        values: 1x100
      - series: process_start_time_seconds{instance="restarted"}
        values: 0x100
      - series: process_start_time_seconds{instance="good"}
        values: 0x100
    alert_rule_test:
      - alertname: TrustmeshRecordsQuarantined
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "bad found damaged records. Check its disk."}
          - exp_labels: {instance: restarted, severity: warning}
            exp_annotations: {summary: "restarted found damaged records. Check its disk."}
      - alertname: TrustmeshRecordsQuarantined
        eval_time: 90m
        exp_alerts: []

  - interval: 1m
    input_series:
      - series: trustmesh_refused_records{instance="bad"}
        values: 1x30
      - series: trustmesh_refused_records{instance="good"}
        values: 0x30
    alert_rule_test:
      - alertname: TrustmeshRecordsRefused
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "bad refuses records that a peer holds. Its log says why."}

  - interval: 1m
    input_series:
      - series: trustmesh_future_dated_records{instance="bad"}
        values: 1x30
      - series: trustmesh_future_dated_records{instance="good"}
        values: 0x17 1x3 0x9
    alert_rule_test:
      - alertname: TrustmeshFutureDatedRecords
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "bad holds records dated ahead. Check the clocks."}

  - interval: 1m
    input_series:
      - series: trustmesh_shard_fill_ratio{instance="bad"}
        values: 0.85x30
      - series: trustmesh_shard_fill_ratio{instance="good"}
        values: 0.79x30
    alert_rule_test:
      - alertname: TrustmeshShardFilling
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "A shard on bad is 85% full."}

  - interval: 1m
    input_series:
      - series: trustmesh_full_shard_writes_total{instance="bad"}
        values: 0+1x30
      - series: trustmesh_full_shard_writes_total{instance="good"}
        values: 0 3x30
    alert_rule_test:
      - alertname: TrustmeshShardFull
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations: {summary: "bad refuses writes to a full shard."}
