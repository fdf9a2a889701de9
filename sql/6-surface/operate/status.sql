create or replace view evm.status as
select
  subscription as name,
  chain_id,
  dataset,
  state,
  indexed.through as indexed_through,
  case when finalized_block >= lower(wanted) and indexed.through is not null
    then least(indexed.through, finalized_block) end as final_through,
  head_block,
  blocks.remaining as lag_blocks,
  case
    when start_ahead is not null then 0
    when state = 'complete' or state = 'live' and blocks.total = 0 then 100
    else trunc(100.0 * (blocks.total - blocks.remaining) / greatest(blocks.total, 1), 1)
  end as percent,
  case when state in ('backfilling', 'live') then round(rate::numeric, 2) end as blocks_per_second,
  case when state = 'backfilling' and rate > 0 and blocks.remaining / rate < 1e10
    then make_interval(secs => ceil(blocks.remaining / rate)) end as eta,
  nullif(concat_ws('; ', coalesce(
    case when state not in ('complete', 'paused') then coalesce(chain_problem, job_problem) end,
    case when state in ('backfilling', 'live') and not exists (
      select from evm_private.live_runners as runner
      where runner.chains is null or chain_id = any (runner.chains)
    ) then 'no runner is working on this chain: ' || case
      when current_setting('default_transaction_read_only')::boolean and not pg_is_in_recovery()
        then 'the database may be read-only. If it is not, ' else '' end || 'start pg-evm run'
    end),
    -- A failure that is known explains a stall, unless a lock is in the way too.
    case when blocker is not null or coalesce(chain_problem, job_problem) is null then stall end,
    'the chain has not reached the start, ' || start_ahead || ': its head is block ' || head_block,
    evm_private.watchlist_caveat(watchlist),
    evm_private.split_watchlist_caveat(watchlist),
    evm_private.code_caveat(subscription),
    evm_private.search_caveat(subscription),
    evm_private.chain_caveat(subscription),
    evm_private.balance_caveat(subscription)
  ), '') as problem,
  rows_indexed,
  wanted,
  covered,
  head_checked_at,
  evm_private.lookups_pending(subscription) as lookups_pending
from evm_private.subscription_states
cross join lateral (select case when through >= lower(wanted) then through end) as indexed (through)
cross join lateral (
  select evm_private.count_blocks(reachable), evm_private.count_blocks(reachable - covered)
) as blocks (total, remaining);

comment on view evm.status is 'How far each subscription has come, and what stands in its way.';
comment on column evm.status.name is 'The subscription.';
comment on column evm.status.chain_id is 'Its chain.';
comment on column evm.status.dataset is 'Its dataset.';
comment on column evm.status.state is
  'backfilling, live, complete, paused, or blocked: nothing more can be done until the problem is '
  'mended.';
comment on column evm.status.indexed_through is
  'No wanted block is missing up to here. A reorg, an edit or a backfill can lower it.';
comment on column evm.status.final_through is
  'Indexed, and final: no reorg will change the rows up to here.';
comment on column evm.status.head_block is 'The chain''s head.';
comment on column evm.status.lag_blocks is 'How many wanted and confirmed blocks are not indexed.';
comment on column evm.status.percent is
  'The share of wanted and confirmed blocks that is indexed, rounded down. 0 before the start.';
comment on column evm.status.blocks_per_second is 'The pace of about the last half minute.';
comment on column evm.status.eta is 'The time left at that pace.';
comment on column evm.status.problem is
  'What is failing or stalled, what is not exact, or why nothing can match yet. NULL if all is '
  'well.';
comment on column evm.status.rows_indexed is
  'Rows written by the jobs that served it, shared jobs included. It never falls.';
comment on column evm.status.wanted is 'The blocks that it wants.';
comment on column evm.status.covered is 'The blocks that it has.';
comment on column evm.status.head_checked_at is
  'When the node was last asked for its head, and answered.';
comment on column evm.status.lookups_pending is
  'Whether balance anchors, token metadata, a contract''s code or the first sample of balances '
  'have yet to be asked for.';
