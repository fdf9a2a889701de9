create or replace view evm.ranges as
select
  job.chain_id,
  lower(job.blocks) as from_block,
  upper(job.blocks) - 1 as to_block,
  job.subscriptions,
  case
    when job.running then 'running'
    when job.error is null then 'queued'
    else 'failed'
  end as state,
  job.attempts,
  job.error as last_error,
  case when job.error is not null and not job.running then job.start_after end as retry_at
from evm_private.jobs as job
where job.kind = 'range';

comment on view evm.ranges is 'The block ranges that are jobs now. A finished one is removed.';
comment on column evm.ranges.chain_id is 'The chain.';
comment on column evm.ranges.from_block is 'The first block.';
comment on column evm.ranges.to_block is 'The last block.';
comment on column evm.ranges.subscriptions is 'The subscriptions that share this fetch.';
comment on column evm.ranges.state is 'queued, running or failed.';
comment on column evm.ranges.attempts is 'How often this exact range has been started.';
comment on column evm.ranges.last_error is
  'Why it, or the range that it was split from, last failed.';
comment on column evm.ranges.retry_at is 'When a failed range is tried again.';

create or replace view evm.gaps as
select
  coverage.subscription,
  coverage.chain_id,
  lower(gap) as from_block,
  upper(gap) - 1 as to_block
from evm_private.coverage as coverage
join evm.chains as chain using (chain_id)
join evm_private.chain_state as state using (chain_id)
cross join unnest(
  coverage.wanted
    * evm_private.blocks_between(0, state.head_block - chain.confirmations)
    - coverage.covered
) as gap;

comment on view evm.gaps is 'Blocks that are wanted and confirmed, but not indexed yet.';
comment on column evm.gaps.subscription is 'The subscription.';
comment on column evm.gaps.chain_id is 'Its chain.';
comment on column evm.gaps.from_block is 'The first missing block.';
comment on column evm.gaps.to_block is 'The last missing block; NULL while the head is unknown.';

create or replace view evm.runners as
select
  runner.id,
  runner.host,
  runner.pid,
  runner.chains,
  array(
    select state.chain_id from evm_private.chain_state as state
    where state.follower = runner.id
    order by 1
  ) as follows,
  runner.concurrency,
  runner.started_at,
  runner.seen_at
from evm_private.live_runners as runner;

comment on view evm.runners is 'The runners that are alive.';
comment on column evm.runners.id is 'New with each start.';
comment on column evm.runners.host is 'Its host name.';
comment on column evm.runners.pid is 'Its process id.';
comment on column evm.runners.chains is 'The chains that it works on; NULL for all.';
comment on column evm.runners.follows is 'The chains whose head it follows.';
comment on column evm.runners.concurrency is 'How many jobs it runs at once for each chain.';
comment on column evm.runners.started_at is 'When it joined.';
comment on column evm.runners.seen_at is
  'Its last heartbeat. With nothing to do, they come 20 seconds apart.';
