create or replace function evm_private.lock_look(state evm_private.chain_state)
returns boolean
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  perform evm_private.lock_chain_shared(state.chain_id);
  perform from evm_private.chain_state as present
  where present.chain_id = state.chain_id and present is not distinct from state
  for no key update;
  return found;
end;
$$;

comment on function evm_private.lock_look is
  'Shares the chain''s lock and keeps its lease, before a look records anything. False if the '
  'chain''s state is no longer the one that the look was judged by.';

create or replace function evm_private.find_fork(
  state evm_private.chain_state, below bigint, sightings jsonb,
  out ask bigint[], out last_shared bigint, out first_changed bigint
)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with known as (
    select recent.block_number, recent.hash
    from evm_private.recent_blocks as recent
    where recent.chain_id = state.chain_id and recent.block_number <= below
    union
    -- Under the recent blocks, stored rows at doubling distances say how far a repair must go.
    select * from evm_private.stored_hashes(state.chain_id, array(
      select evm_private.last_stored_block(
        state.chain_id, least(state.finalized_block, below) + 1 - (1::bigint << power))
      from generate_series(0, 40) as power
      where 1::bigint << power <= state.finalized_block + 1))
  ),
  compared as (
    select known.block_number, seen.block_number is not null as asked,
           seen.hash = known.hash as same, seen.skipped or seen.hash <> known.hash as changed
    from known
    left join evm_private.headers(sightings) as seen using (block_number)
  ),
  -- The recorded blocks are one chain, so everything under a shared block is shared.
  shared as (
    select coalesce(max(block_number), -1) as block_number from compared where same
  )
  select
    array(
      select compared.block_number from compared
      where not asked and compared.block_number > shared.block_number
      order by 1 desc
      limit greatest(4, least(jsonb_array_length(sightings), 200))),
    shared.block_number,
    (select min(compared.block_number) from compared
     where changed and compared.block_number > shared.block_number)
  from shared;
$$;

comment on function evm_private.find_fork is
  'Compares the sightings with the hashes that we know, up to the block `below`. Returns more '
  'heights to `ask` for, until it has the `last_shared` block (-1 if none) and the `first_changed` '
  'one above it (NULL if none).';

create or replace function evm_private.block_chain(state evm_private.chain_state, problem text)
returns jsonb
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  if not evm_private.lock_look(state) then
    return '{}';
  end if;
  update evm_private.chain_state as blocked
  set finality_problem = problem, head_checked_at = now(), head_problem = null
  where blocked.chain_id = state.chain_id;
  return jsonb_build_object('blocked', problem);
end;
$$;

comment on function evm_private.block_chain is
  'Stops all landings on the chain, because the node contradicts a final block. Returns the answer '
  'that evm_private.follow gives for that.';

create or replace function evm_private.undo_fork(
  state evm_private.chain_state, below bigint, sightings jsonb
)
returns jsonb
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  fork record;
  last_final record;
begin
  -- While the chain is blocked, each look needs only one header to show that it still is.
  if state.finality_problem is not null then
    select recent.block_number, seen.block_number is not null as asked,
           seen.hash <> recent.hash as changed
    into last_final
    from evm_private.recent_blocks as recent
    left join evm_private.headers(sightings) as seen using (block_number)
    where recent.chain_id = state.chain_id
      and recent.block_number <= least(state.finalized_block, below)
    order by recent.block_number desc
    limit 1;
    if not last_final.asked then
      return jsonb_build_object('ask', array[last_final.block_number]);
    elsif last_final.changed then
      return evm_private.block_chain(state, state.finality_problem);
    end if;
  end if;

  select * into fork from evm_private.find_fork(state, below, sightings);
  if cardinality(fork.ask) > 0 then
    return jsonb_build_object('ask', fork.ask);
  elsif fork.first_changed is null then
    return jsonb_build_object('problem', 'the node''s headers contradict each other');
  elsif fork.first_changed > state.finalized_block then
    perform evm_private.lock_chain(state.chain_id);
    if not evm_private.lock_look(state) then
      return '{}';
    end if;
    fork.last_shared := greatest(fork.last_shared, least(state.finalized_block, below));
    return jsonb_build_object(
      'rolled_back_to', fork.last_shared,
      'rows', evm_private.roll_back(state.chain_id, fork.last_shared));
  end if;

  return evm_private.block_chain(state, format(
    'block %s was final, but the node now has another block there. Check the endpoints. '
    'If the chain itself changed, run: select evm.rollback(%s, %s);',
    fork.first_changed, state.chain_id, fork.last_shared));
end;
$$;

comment on function evm_private.undo_fork is
  'Returns heights to `ask` for until the fork is found. Then it rolls back to the last shared '
  'block, or blocks the chain if a final block has changed. The result is evm_private.follow''s '
  'answer.';
