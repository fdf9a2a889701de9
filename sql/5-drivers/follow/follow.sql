create or replace function evm_private.final_target(
  state evm_private.chain_state, head bigint, tagged bigint, tag_asked boolean
)
returns bigint
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select greatest(state.finalized_block, case
    when chain.finality_depth is not null then head - chain.finality_depth
    -- A tag that stays at zero, or always equals the head, says nothing.
    when tagged > 0 and (tagged < head or state.finalized_tag_lags) then least(tagged, head)
    when tag_asked and not state.finalized_tag_lags then head - coalesce(chain.safe_depth, 256)
  end)
  from evm.chains as chain
  where chain.chain_id = state.chain_id;
$$;

comment on function evm_private.final_target is
  'The highest block that counts as final at this head, which never falls. `tagged` is the node''s '
  'finalized block, or NULL if it gave none or was not asked.';

create or replace function evm_private.linked_headers(sightings jsonb, head bigint)
returns table (block_number bigint, hash bytea, parent_hash bytea)
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  with recursive seen as (
    select block_number, hash, parent_hash from evm_private.headers(sightings)
  ),
  linked as (
    select * from seen where block_number = head
    union all
    select parent.* from linked
    join seen as parent
      on parent.hash = linked.parent_hash and parent.block_number < linked.block_number
  )
  select * from linked;
$$;

comment on function evm_private.linked_headers is 'The head and its ancestors, as far as seen.';

create or replace function evm_private.start_following(state evm_private.chain_state, head bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  if not exists (
    select from evm_private.progress where chain_id = state.chain_id and follows_from is null
  ) then
    return;
  end if;

  perform evm_private.lock_coverage(state.chain_id);
  update evm_private.progress as progress
  set follows_from = 1 + coalesce(nullif(state.handed_over_block, -1), head - chain.confirmations)
  from evm.chains as chain
  where chain.chain_id = state.chain_id and progress.subscription in (
    -- The head does not wait for an edit.
    select subscription from evm_private.progress
    where chain_id = state.chain_id and follows_from is null
    for no key update skip locked);
end;
$$;

comment on function evm_private.start_following is
  'Notes where history ends for each subscription that is new since the last look. `state` is as '
  'that look left it.';

create or replace function evm_private.advance_head(
  state evm_private.chain_state, head bigint, final_block bigint, sightings jsonb
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  insert into evm_private.recent_blocks
    (chain_id, block_number, block_time, hash, logs_bloom, transaction_count, gas_used)
  select state.chain_id, block_number, block_time, hash, logs_bloom, transaction_count, gas_used
  from evm_private.headers(sightings)
  where hash is not null
    and (block_number = final_block
      or hash in (select linked.hash from evm_private.linked_headers(sightings, head) as linked))
  order by block_number
  on conflict do nothing;

  perform evm_private.start_following(state, head);

  update evm_private.chain_state as advanced
  set
    head_block = head,
    head_time = (select block_time from evm_private.headers(sightings) where block_number = head),
    finalized_block = final_block
  where advanced.chain_id = state.chain_id;

  if final_block > state.finalized_block then
    -- Some final blocks stay, to catch a node that contradicts them.
    delete from evm_private.recent_blocks as recent
    where recent.chain_id = state.chain_id and recent.block_number < (
      select kept.block_number from evm_private.recent_blocks as kept
      where kept.chain_id = state.chain_id and kept.block_number <= final_block
      order by kept.block_number desc
      offset 64 limit 1);
    perform evm_private.announce(
      'finalized', state.chain_id, null, state.finalized_block + 1, final_block);
  end if;
end;
$$;

comment on function evm_private.advance_head is
  'Records a new head, the sighted headers that it descends from, and the final block. Forgets the '
  'hashes of all but the newest final blocks.';

create or replace function evm_private.follow(
  chain_id bigint, runner uuid, head bigint, sightings jsonb, finalized jsonb
)
returns jsonb
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
set plan_cache_mode = force_generic_plan
as $$
declare
  tagged constant bigint := (finalized ->> 'number')::bigint;
  tag_lags constant boolean := coalesce(tagged between 1 and head - 1, false);
  state evm_private.chain_state;
  known evm_private.recent_blocks;
  seen record;
  final_block bigint;
  ask bigint[];
  advances boolean;
  relearns boolean;
begin
  -- Taking a lock is a write, so that waits until there is something to record.
  select * into state from evm_private.chain_state as leased
  where leased.chain_id = follow.chain_id and leased.follower = runner;
  if not found then
    return '{}';
  end if;

  select * into known from evm_private.recent_blocks as recent
  where recent.chain_id = follow.chain_id and recent.block_number <= head
  order by recent.block_number desc
  limit 1;
  final_block := evm_private.final_target(state, head, tagged, finalized is not null);

  ask := array(
    select number
    from generate_series(
      greatest(head - evm_private.newest_blocks(), known.block_number, final_block, tagged) + 1,
      head) as number
    where exists (
      select from evm_private.progress as progress
      where progress.chain_id = follow.chain_id
        and progress.wanted && evm_private.blocks_between(number, null))
      and (select verify from evm.chains as chain where chain.chain_id = follow.chain_id) <> 'trust'
    union
    select final_block
    where final_block > state.finalized_block and not exists (
      select from evm_private.recent_blocks as recent
      where (recent.chain_id, recent.block_number) = (follow.chain_id, final_block))
    except
    select block_number from evm_private.headers(sightings));

  -- The head must descend from the last block that we know. Either its parent hashes lead there,
  -- or the node still gives the same hash for that height.
  if known.hash is not null and not exists (
    select from evm_private.linked_headers(sightings, head) where known.hash in (hash, parent_hash)
  ) then
    select * into seen from evm_private.headers(sightings) where block_number = known.block_number;
    if not found then
      ask := ask || array(select known.block_number where not known.block_number + 1 = any (ask));
    elsif seen.skipped or seen.hash <> known.hash then
      return evm_private.undo_fork(state, known.block_number, sightings);
    elsif seen.hash is null then
      return jsonb_build_object(
        'problem', format('the node does not give block %s', known.block_number));
    elsif known.block_number + 1 in (
      select block_number from evm_private.linked_headers(sightings, head)
      where parent_hash is not null
    ) then
      return jsonb_build_object('problem', format(
        'the node''s block %s is not the parent of its next block', known.block_number));
    end if;
  end if;
  if cardinality(ask) > 0 then
    return jsonb_build_object('ask', ask);
  end if;

  -- A lower head alone is a node that lags.
  advances := head >= coalesce(state.head_block, 0)
    and ((state.head_block, known.block_number, state.finalized_block)
      is distinct from (head, head, final_block) or state.head_time is null);
  relearns := (known.hash is not null or head >= coalesce(state.head_block, 0))
    and (state.finality_problem is not null and head >= state.finalized_block
      or not state.finalized_tag_lags and tag_lags);

  if advances or relearns then
    if not evm_private.lock_look(state) then
      return '{}';
    end if;
    perform evm_private.advance_head(state, head, final_block, sightings) where advances;
    update evm_private.chain_state as followed
    set finality_problem = null, finalized_tag_lags = followed.finalized_tag_lags or tag_lags
    where followed.chain_id = follow.chain_id and relearns;
  end if;
  perform evm_private.resolve_starts(chain_id) where head >= coalesce(state.head_block, 0);
  return evm_private.head_work(chain_id);
end;
$$;

comment on function evm_private.follow is
  'Judges the sightings of a look. `finalized` is the header of the node''s finalized tag: {} if '
  'it has none, and NULL if it was not asked. The answer has more heights to `ask` for; or '
  '`rolled_back_to`, after a reorg; or `blocked`; or a `problem` with the node. Otherwise the head '
  'is recorded, and the answer is that of head_work. It is {} if the runner has lost the lease, '
  'or a rollback came between.';
