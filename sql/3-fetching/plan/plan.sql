create or replace function evm_private.witness(chain_id bigint, from_block bigint, to_block bigint)
returns jsonb
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select jsonb_build_object('number', above.block_number, 'hash', evm.hex(above.hash))
  from evm_private.chain_state as state
  cross join greatest(from_block, state.finalized_block + 1) as first_unfinalized
  cross join lateral (
    select recent.block_number, recent.hash
    from evm_private.recent_blocks as recent
    where recent.chain_id = state.chain_id and recent.block_number >= to_block
    order by recent.block_number
    limit 1
  ) as above
  where state.chain_id = witness.chain_id
    and to_block - first_unfinalized + 1 > (
      select count(*) from evm_private.recent_blocks as recent
      where recent.chain_id = state.chain_id
        and recent.block_number between first_unfinalized and to_block
        and recent.logs_bloom is not null);
$$;

comment on function evm_private.witness is
  'The number and hash of a recorded block at or above the range. The runner asks for it after '
  'fetching: if the node still has it, the replies came from the chain that the follower saw. NULL '
  'if the range needs none, because each block is final or has a known header.';

create or replace function evm_private.plan(chain_id bigint, blocks int8range, subscriptions text[])
returns jsonb
language plpgsql
-- One snapshot: the lists, their versions and the fence must agree with each other.
stable
set search_path = pg_catalog, pg_temp
set jit = off
set plan_cache_mode = force_generic_plan
as $$
declare
  stored constant evm_private.stored[] := array(
    select entry from evm_private.stored as entry
    where entry.chain_id = plan.chain_id and entry.blocks && plan.blocks
  );
  demands evm_private.demand[] := evm_private.ready_demands(array(
    select demand from evm_private.plan_demands(chain_id, blocks, subscriptions, stored) as demand
    join evm.subscriptions as config on config.name = demand.subscription
    join evm_private.progress as progress using (subscription)
    where config.enabled
    -- In stale blocks, stored rows that the fetch did not bring are deleted. Other demands may
    -- fetch only a part of their rows, so they cannot share such a job, and wait for another.
    order by demand.fetched && progress.stale desc
    fetch first 1 rows with ties
  ));
  reads constant evm_private.demand[] := array(
    select demand from unnest(demands) as demand
    join evm_private.matchers as matcher using (subscription)
    where matcher.root = 'reads');
  last_block constant bigint := least(
    upper(blocks) - 1,
    evm_private.replay_limit(chain_id, demands),
    case when reads <> '{}' then evm_private.reads_limit(reads, blocks) end);
  read_steps jsonb := '[]';
  known_headers jsonb;
begin
  if cardinality(demands) = 0 then
    return null;
  end if;

  select coalesce(jsonb_agg(jsonb_build_object(
    'number', recent.block_number, 'hash', evm.hex(recent.hash),
    'timestamp', extract(epoch from recent.block_time), 'bloom', evm.hex(recent.logs_bloom),
    'transaction_count', recent.transaction_count, 'gas_used', recent.gas_used
  )), '[]')
  into known_headers
  from evm_private.recent_blocks as recent
  where recent.chain_id = plan.chain_id
    and recent.block_number between lower(blocks) and last_block
    and recent.block_time is not null;

  if reads <> '{}' then
    read_steps := evm_private.read_steps(chain_id, array(
      select row(block_number, block_time, address, input, is_view)::evm_private.call
      from unnest(reads) as demand
      cross join evm_private.wanted_calls(
        demand, demand.blocks * evm_private.blocks_between(0, last_block))
      where not is_answered));
  end if;

  return (
    select jsonb_build_object(
      'chain_id', chain.chain_id,
      'from', lower(blocks),
      'to', last_block,
      'cut', last_block < upper(blocks) - 1,
      'planned_at', now(),
      'fence', evm_private.last_rollback(chain.chain_id),
      'demands', to_jsonb(demands),
      'steps', read_steps || evm_private.first_steps(chain.chain_id, demands, stored, array(
        select progress.subscription
        from unnest(demands) as demand
        join evm_private.progress as progress using (subscription)
        where demand.fetched <@ progress.dense and not demand.catches_up)),
      'witness', evm_private.witness(chain.chain_id, lower(blocks), last_block),
      'settings', evm_private.evidence_settings(chain.chain_id, demands) || jsonb_build_object(
        'known_headers', known_headers,
        'trust_bloom', coalesce(chain.trust_bloom, false),
        'receipts_optional', coalesce(chain.receipts_optional, false),
        'verify', chain.verify,
        'nitro_block', evm_private.nitro_block(chain.chain_id),
        'distrust', '[]'::jsonb))
    from evm.chains as chain
    where chain.chain_id = plan.chain_id
  );
end;
$$;

comment on function evm_private.plan is
  'The plan for a range: its demands, the steps that fetch them, its fence and its witness. The '
  'runner follows the steps and hands the plan back to land. NULL if no enabled subscription among '
  'these lacks a block there.';

create or replace function evm_private.plan_job(job_id uuid)
returns jsonb
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select jsonb_set(plan, '{settings}', (plan -> 'settings') || jsonb_build_object(
    'distrust', coalesce(job.distrusted, '[]'),
    'is_retry', job.error is not null,
    -- A job comes this far only if it cannot be split, and is not failing in an outage.
    'is_last_resort', job.range_at_fault is true and job.attempts >= 3))
  from evm_private.jobs as job
  join evm_private.chain_state as state using (chain_id)
  cross join evm_private.plan(
    job.chain_id, job.blocks * int8range(0, state.handed_over_block + 1), job.subscriptions) as plan
  where job.id = job_id;
$$;

comment on function evm_private.plan_job is
  'The plan for a range job, within the blocks that have been handed over. It names the endpoints '
  'to distrust after the job''s last failure. NULL if the job is gone or has nothing to do.';
