# Prometheus alert rules. They take each feed's workers to be one job, named quadfeed or quadfeed-SOMETHING.
groups:
  - name: quadfeed
    rules:
      - alert: QuadfeedNoWorker
        expr: max by (job) (up{job=~"quadfeed.*"}) == 0 or absent(up{job=~"quadfeed.*"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker answers, so nothing is published.
          description: Events wait in Kafka meanwhile. Start a worker, and read why the last one stopped.
      - alert: QuadfeedWorkerStuck
        expr: quadfeed_ready == 0 or quadfeed_waiting_stages > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Worker {{ $labels.instance }} is not ready, or keeps waiting."
          description: Its log and its status page say what it waits for.
      - alert: QuadfeedKafkaUnreachable
        expr: quadfeed_kafka_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Kafka does not answer worker {{ $labels.instance }}."
          description: The worker goes on by itself once Kafka is back.
      - alert: QuadfeedLagging
        expr: histogram_quantile(0.95, sum by (job, le) (rate(quadfeed_publication_lag_seconds_bucket[5m]))) > 30
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Changes take over 30 s to be published.
          description: Compare the time at the fence with the lookup time by table. quadfeed check names missing indexes.
      - alert: QuadfeedStalled
        expr: >-
          max by (job) (min_over_time(quadfeed_feed_event_backlog[10m])) > 0
          and sum by (job) (increase(quadfeed_events_total[10m])) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Events are waiting, and none has been resolved for 10 minutes.
          description: The replica may have stopped replaying, or the mapping may no longer fit the database.
      - alert: QuadfeedMarksPilingUp
        expr: max by (job) (quadfeed_feed_mark_backlog) > 1000 and max by (job) (delta(quadfeed_feed_mark_backlog[15m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Marks come faster than they are rendered.
          description: Start more workers, up to the number of partitions, or mend the slowest lookups.
      - alert: QuadfeedReplicaBehind
        expr: histogram_quantile(0.95, sum by (job, le) (rate(quadfeed_fence_wait_seconds_bucket[5m]))) > 5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Workers wait over 5 s for the replica to show a change.
          description: Look at pg_stat_replication on the primary.
      - alert: QuadfeedCaptureDown
        expr: max by (job) (quadfeed_slot_active) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Nothing reads the replication slot, or the slot is gone.
          description: The feed is stale though it shows no backlog, and the primary keeps its log. Restart Debezium or quadfeed capture.
      - alert: QuadfeedSlotGrowing
        expr: max by (job) (quadfeed_slot_behind_bytes) > 2^30
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The replication slot is over 1 GiB behind.
          description: That log stays on the primary's disk until capture confirms it, or max_slot_wal_keep_size drops the slot.
      - alert: QuadfeedRejects
        expr: sum by (job) (increase(quadfeed_rejects_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Events or rows were refused.
          description: quadfeed status and the status page give the causes.
      - alert: QuadfeedSweepStuck
        expr: >-
          max by (job) (quadfeed_feed_sweep_age_seconds) > 3600
          and max by (job) (changes(quadfeed_feed_sweep_progress_ratio[1h])) == 0
        labels: {severity: warning}
        annotations:
          summary: A sweep has finished no step for an hour.
          description: Look for a long query of quadfeed's in pg_stat_activity on the replica.
      - alert: QuadfeedNotCurrent
        expr: time() - max by (job) (quadfeed_feed_published_timestamp_seconds) > 120
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: What is published is over two minutes old.
          description: Some stage lets no change through. The log and the status page of the worker with partition 0 name it.
      - alert: QuadfeedCutsStale
        expr: min by (job) (quadfeed_feed_cut_age_seconds) > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No cut has closed for over a minute, so stores that follow cuts stand still.
          description: The log says what the cut waits for. With Debezium, run quadfeed check --connect URL --cuts 1s.
      - alert: QuadfeedDrift
        expr: sum by (job) (increase(quadfeed_drift_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: The audit has found published quads that differed from the view, and has mended them.
          description: Some change made no event. Run quadfeed check, with --connect for Debezium, and then verify --repair for the rest.
