create or replace function evm_private.has_undecided(chain_id bigint)
returns boolean
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select exists (
    select from evm.pending_transactions as stored
    where stored.chain_id = $1 and stored.block_number is null
  );
$$;

comment on function evm_private.has_undecided is
  'Whether a block could change the status of any row. If not, no block need be read.';

create or replace function evm_private.tidy_mempool(chain_id bigint)
returns text
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
as $$
declare
  chain evm.chains;
  expired bytea[];
begin
  select * into chain from evm.chains as config where config.chain_id = $1;
  -- Taking a lock is a write, which a runner with nothing to do must not make.
  if not exists (select from evm_private.mempool_refills) and not exists (
    select from evm.pending_transactions as stored
    where stored.chain_id = $1 and stored.first_seen_at < now() - chain.pending_retention
  ) and not exists (
    select from evm.pending_transactions as stored
    where stored.chain_id = $1 and stored.block_number is null
      and stored.status = 'pending' and stored.first_seen_at < now() - chain.pending_timeout
  ) then
    return null;
  end if;

  perform evm_private.lock_chain_shared(chain_id);
  perform from evm_private.mempools as mempool where mempool.chain_id = $1 for update;

  update evm.pending_transactions as stored
  set status = 'dropped'
  where stored.chain_id = $1 and stored.block_number is null
    and stored.status = 'pending' and stored.first_seen_at < now() - chain.pending_timeout;

  with gone as (
    delete from evm.pending_transactions as stored
    where stored.chain_id = $1 and stored.tx_hash = any (array(
      select tx_hash from evm.pending_transactions as aged
      where aged.chain_id = $1 and aged.first_seen_at < now() - chain.pending_retention
      limit 20000))
    returning tx_hash
  )
  select array(table gone) into expired;
  return evm_private.decode_mempool(chain_id, expired, refills => true);
end;
$$;

comment on function evm_private.tidy_mempool is
  'Applies the time limit, the retention and changed watchlists. Returns a subscription''s error.';

create or replace function evm_private.plan_mempool(chain_id bigint, runner uuid)
returns jsonb
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
as $$
declare
  -- Of a longer stop, only the blocks that the node names for a transaction are searched.
  longest_gap constant integer := 10000;
  blocks_at_once constant integer := 8;
  checks_at_once constant integer := 200;
  fence bigint;
  head bigint;
  unsearched int8multirange;
begin
  -- Read before the head, so that a rollback from here on voids the plan.
  fence := evm_private.last_rollback($1);
  select state.head_block into head
  from evm_private.chain_state as state
  where state.chain_id = $1 and state.follower = runner;
  if head is null then
    return null;
  end if;

  if exists (
    select from evm_private.mempools as mempool
    where mempool.chain_id = $1 and coalesce(searched_through < head - longest_gap, true)
  ) then
    perform evm_private.lock_chain_shared(chain_id);
    if fence <> evm_private.last_rollback($1) then
      return null;
    end if;
    update evm_private.mempools as mempool
    set searched_through = head - case when searched_through is null then 0 else longest_gap end
    where mempool.chain_id = $1 and coalesce(searched_through < head - longest_gap, true);
  end if;

  select mempool.skipped * evm_private.blocks_between(0, head)
           + evm_private.blocks_between(mempool.searched_through + 1, head)
  into unsearched
  from evm_private.mempools as mempool
  where mempool.chain_id = $1;

  return jsonb_build_object(
    'chain_id', chain_id,
    'head', head,
    'fence', fence,
    'is_behind', not isempty(unsearched),
    'blocks', array(
      select number
      from unnest(unsearched) as piece
      cross join generate_series(
        lower(piece), least(upper(piece), lower(piece) + blocks_at_once) - 1) as number
      where evm_private.has_undecided($1)
      limit blocks_at_once),
    'checks', array(
      select evm.hex(stored.tx_hash)
      from evm.pending_transactions as stored
      join evm.chains as chain on chain.chain_id = $1
      where stored.chain_id = $1 and stored.block_number is null and stored.status = 'pending'
        -- Blocks come first: they tell a replaced transaction from a dropped one.
        and evm_private.count_blocks(unsearched) <= blocks_at_once
        -- Each wait is as long as all before it, so a stuck transaction costs few calls.
        and now() - stored.last_seen_at
          > greatest(chain.pending_check_after, stored.last_seen_at - stored.first_seen_at)
      limit checks_at_once));
end;
$$;

comment on function evm_private.plan_mempool is
  'The `blocks` to search for stored transactions, and the hashes to ask the node about '
  '(`checks`). NULL if this runner is not the chain''s follower, or the head is not known yet.';

create or replace function evm_private.report_mempool(chain_id bigint, runner uuid, problem text)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  update evm_private.mempools as mempool
  set listener = $2, problem = left($3, 1000)
  where mempool.chain_id = $1
    and (mempool.listener, mempool.problem) is distinct from ($2, left($3, 1000));
$$;

comment on function evm_private.report_mempool is
  'Records which runner reads the chain''s mempool, and what stops it. A NULL problem: nothing '
  'does.';

create or replace view evm_private.mempool_states as
select
  matcher.subscription,
  coalesce(mempool.listener = state.follower, false) as listening,
  case when mempool.listener = state.follower then mempool.problem end as problem
from evm_private.mempool_matchers as matcher
join evm_private.mempools as mempool using (chain_id)
join evm_private.chain_state as state using (chain_id);

comment on view evm_private.mempool_states is
  'Whether the chain''s present follower has begun to read the mempool, and what stops it.';
