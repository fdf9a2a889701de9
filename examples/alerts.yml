# Prometheus rules for `pg-evm run --port`, scraped by a job named pg-evm. Every runner reports the
# whole database, so the rules drop the instance label. Tune the thresholds to your block times.
groups:
  - name: pg-evm
    rules:
      - alert: PgEvmDown
        expr: max(up{job="pg-evm"}) == 0 or absent(up{job="pg-evm"})
        for: 2m
        labels: { severity: page }
        annotations:
          summary: No runner answers.

      - alert: PgEvmDatabaseDown
        expr: max(pg_evm_database_up) == 0
        for: 2m
        labels: { severity: page }
        annotations:
          summary: No runner can read the database.

      - alert: PgEvmBlocked
        expr: max by (subscription) (pg_evm_subscription_state{state="blocked"}) == 1
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "{{ $labels.subscription }} is blocked. See problem in evm.status."

      - alert: PgEvmStalled
        expr: >-
          max by (subscription) (changes(pg_evm_indexed_through_block[15m])) == 0
          and on (subscription) pg_evm_subscription_state{state=~"backfilling|live"}
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "{{ $labels.subscription }} has not advanced for 15 minutes."

      - alert: PgEvmHeldUp
        expr: max by (subscription) (pg_evm_stalled_seconds) > 120
        labels: { severity: page }
        annotations:
          summary: "{{ $labels.subscription }} is stalled. See problem in evm.status."

      - alert: PgEvmFallingBehind
        expr: >-
          max by (subscription) (pg_evm_lag_blocks) > 100
          and max by (subscription) (delta(pg_evm_lag_blocks[15m])) > 0
          unless on (subscription) pg_evm_subscription_state{state="paused"}
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.subscription }} is {{ $value }} blocks behind, and losing ground."

      - alert: PgEvmHandlerStuck
        expr: max by (handler) (pg_evm_handler_problem) == 1
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "{{ $labels.handler }} is failing or stale. See evm.handler_status."

      - alert: PgEvmRollupWrong
        expr: max by (rollup) (pg_evm_rollup_problem) == 1
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "{{ $labels.rollup }} does not equal its query. See evm.rollup_status."

      - alert: PgEvmFeedStuck
        expr: max by (feed) (pg_evm_feed_problem) == 1
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "{{ $labels.feed }} does not move. See problem in evm.feed_status."

      - alert: PgEvmFeedUnread
        expr: >-
          max by (feed) (min_over_time(pg_evm_feed_backlog_events[15m])) > 0
          and max by (feed) (increase(pg_evm_feed_acknowledged_events_total[15m])) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.feed }} has events that nobody has taken for 15 minutes."

      - alert: PgEvmRangesFailing
        expr: max by (chain_id) (pg_evm_jobs{state="failed"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Ranges of chain {{ $labels.chain_id }} keep failing. See evm.ranges."

      - alert: PgEvmEndpointUnusable
        expr: >-
          max by (chain_id, endpoint, health)
          (pg_evm_endpoint_health{health=~"down|unreliable|unauthorized|wrong_chain|misconfigured"})
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.endpoint }} is {{ $labels.health }}. See evm.endpoint_status."

      - alert: PgEvmRpcErrors
        expr: >-
          sum by (chain_id, endpoint) (rate(pg_evm_rpc_errors_total[10m]))
          / sum by (chain_id, endpoint) (rate(pg_evm_rpc_calls_total[10m])) > 0.2
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over a fifth of the calls to {{ $labels.endpoint }} fail."

      - alert: PgEvmManyBlocksUndone
        expr: max by (chain_id) (increase(pg_evm_reorged_blocks_total[10m])) > 20
        labels: { severity: warning }
        annotations:
          summary: "Chain {{ $labels.chain_id }} rolled back many blocks. See evm.reorgs."
