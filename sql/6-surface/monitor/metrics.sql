create or replace function evm_private.metrics()
returns table (name text, type text, help text, labels jsonb, value double precision)
language sql
stable
set search_path = pg_catalog, pg_temp
set jit = off
as $$
  with status as materialized (
    table evm.status
  ),
  sample (name, help, labels, value) as (
    select metric.name, metric.help,
           jsonb_build_object('chain_id', status.chain_id::text, 'subscription', status.name),
           metric.value
    from status
    left join evm_private.stalls() as stall on stall.subscription = status.name
    cross join lateral (
      values
        ('indexed_through_block', 'The block up to which there is no gap.',
         status.indexed_through::double precision),
        ('lag_blocks', 'Wanted and confirmed blocks that are not indexed.', status.lag_blocks),
        ('progress_ratio', 'The share of wanted blocks that is indexed.', status.percent / 100),
        ('rows_indexed_total', 'Rows written by the jobs that served it.', status.rows_indexed),
        ('problem', 'Whether evm.status shows a problem.', (status.problem is not null)::integer),
        ('stalled_seconds', 'How long it has been stalled, or 0.',
         coalesce(date_part('epoch', clock_timestamp() - stall.since), 0)),
        ('blocking_pid', 'The server process whose lock stalls it, or 0.',
         coalesce(stall.blocker, 0))
    ) as metric (name, help, value)

    union all
    select metric.name, metric.help,
           jsonb_build_object('chain_id', scan.chain_id::text, 'subscription', scan.subscription),
           metric.value
    from evm_private.account_scans as scan
    cross join lateral (
      values
        ('balances_sampled_total', 'Balances that runners have held against the node.',
         scan.balances_compared::double precision),
        ('balances_unanswered_total', 'Sampled balances that the node did not give.',
         scan.balances_unanswered)
    ) as metric (name, help, value)

    union all
    select 'balance_differences', 'Rows of evm.balance_checks that differ.',
           jsonb_build_object('chain_id', chain.chain_id::text),
           (select count(*) from evm.balance_checks as checked
            where checked.chain_id = chain.chain_id and checked.difference <> 0)
    from evm.chains as chain

    union all
    select 'subscription_state', 'One for the state that the subscription is in.',
           jsonb_build_object(
             'chain_id', status.chain_id::text, 'subscription', status.name, 'state', status.state),
           1
    from status

    union all
    select metric.name, metric.help,
           jsonb_build_object('chain_id', handler.chain_id::text, 'handler', handler.name),
           metric.value
    from evm.handler_status as handler
    cross join lateral (
      values
        ('handler_lag_blocks', 'Indexed blocks that wait for the handler.',
         handler.lag_blocks::double precision),
        ('handler_problem', 'Whether the handler is failing or stale.',
         (handler.problem is not null)::integer)
    ) as metric (name, help, value)

    union all
    select metric.name, metric.help, jsonb_build_object('rollup', rollup.name), metric.value
    from evm.rollup_status as rollup
    cross join lateral (
      values
        ('rollup_due_buckets', 'Buckets that wait to be computed.',
         rollup.due_buckets::double precision),
        ('rollup_problem', 'Whether evm.rollup_status shows a problem.',
         (rollup.problem is not null)::integer)
    ) as metric (name, help, value)

    union all
    select metric.name, metric.help, jsonb_build_object('feed', feed.name), metric.value
    from evm.feed_status as feed
    cross join lateral (
      values
        ('feed_backlog_events', 'Events that wait to be acknowledged.',
         feed.backlog::double precision),
        ('feed_acknowledged_events_total', 'Events that were acknowledged.', feed.position),
        ('feed_lag_blocks', 'Blocks whose events are yet to be written.', feed.lag_blocks),
        ('feed_problem', 'Whether evm.feed_status shows a problem.',
         (feed.problem is not null)::integer)
    ) as metric (name, help, value)

    union all
    select 'head_block', 'The newest block seen on the chain.',
           jsonb_build_object('chain_id', state.chain_id::text), state.head_block
    from evm_private.chain_state as state

    union all
    -- Zeros too, so that an alert can tell "none" from "unknown".
    select 'jobs', 'Block ranges in the job queue.',
           jsonb_build_object('chain_id', chain.chain_id::text, 'state', state), count(job.state)
    from evm.chains as chain
    cross join unnest(array['queued', 'running', 'failed']) as state
    left join evm.ranges as job using (chain_id, state)
    group by chain.chain_id, state

    union all
    select metric.name, metric.help,
           jsonb_build_object(
             'chain_id', used.chain_id::text, 'endpoint', used.endpoint, 'method', used.method),
           metric.value
    from evm.rpc_usage as used
    cross join lateral (
      values
        ('rpc_calls_total', 'JSON-RPC calls.', used.calls::double precision),
        ('rpc_errors_total', 'JSON-RPC calls that failed.', used.errors),
        ('rpc_compute_units_total', 'The cost of the calls.', used.compute_units)
    ) as metric (name, help, value)

    union all
    select 'endpoint_health', 'One for the health that the endpoint is in.',
           jsonb_build_object(
             'chain_id', endpoint.chain_id::text, 'endpoint', endpoint.name,
             'health', endpoint.health),
           1
    from evm.endpoint_status as endpoint

    union all
    select metric.name, metric.help,
           jsonb_build_object('chain_id', undone.chain_id::text), metric.value
    from (
      select chain_id, count(reorg.id) as reorgs, coalesce(sum(reorg.depth), 0) as blocks
      from evm.chains
      left join evm.reorgs as reorg using (chain_id)
      group by chain_id
    ) as undone
    cross join lateral (
      values
        ('reorgs_total', 'Rollbacks.', undone.reorgs::double precision),
        ('reorged_blocks_total', 'Blocks undone by rollbacks.', undone.blocks)
    ) as metric (name, help, value)

    union all
    select 'runners', 'Runners that are alive.', '{}', count(*) from evm.runners
  )
  select 'pg_evm_' || sample.name,
         case when sample.name like '%\_total' then 'counter' else 'gauge' end,
         sample.help, sample.labels, sample.value
  from sample
  where sample.value is not null;
$$;

comment on function evm_private.metrics is 'A row for each sample that /metrics serves.';
