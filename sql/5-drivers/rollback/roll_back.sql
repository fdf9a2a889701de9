create or replace function evm_private.has_rows(
  relation regclass, chain_id bigint, from_block bigint, to_block bigint
)
returns boolean
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
set jit = off
as $$
declare
  answer boolean;
begin
  execute format(
    'select exists (select from %s where chain_id = $1 and block_number between $2 and $3)',
    relation)
  into answer
  using chain_id, from_block, to_block;
  raise sqlstate 'EV900';
exception when sqlstate 'EV900' then
  return answer;
end;
$$;

comment on function evm_private.has_rows is
  'Whether a table has rows in these blocks. It keeps no lock on the table, because Postgres has '
  'room for only some thousands.';

create or replace function evm_private.delete_blocks(
  chain_id bigint, from_block bigint, to_block bigint, drops_partitions boolean default false
)
returns bigint
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  relation text;
  deleted bigint;
  total bigint := 0;
  cause text;
begin
  -- Decoded tables go first, so that their triggers can still read the rows behind them.
  for relation in
    select name
    from (
      select format('evm_decoded.%I', decoder.table_name), false
      from evm_private.decoders as decoder
      join evm_private.progress as progress using (subscription)
      join evm_private.matchers as matcher using (subscription)
      where matcher.chain_id = delete_blocks.chain_id
        and (drops_partitions or progress.covered + progress.dirty
          && evm_private.blocks_between(delete_blocks.from_block, delete_blocks.to_block))
      union all
      select data.relation, true from evm_private.data_tables as data where data.chain_id is null
    ) as possible (name, is_shared)
    order by is_shared, name
  loop
    continue when to_regclass(relation) is null;
    if drops_partitions then
      total := total + evm_private.drop_partitions(relation::regclass, chain_id, to_block);
    end if;
    continue when not evm_private.has_rows(relation::regclass, chain_id, from_block, to_block);
    execute format(
      'delete from %s where chain_id = $1 and block_number between $2 and $3', relation)
    using chain_id, from_block, to_block;
    get diagnostics deleted = row_count;
    total := total + deleted;
  end loop;

  perform evm_private.forget_leftovers(chain_id, evm_private.blocks_between(from_block, to_block));
  update evm_private.trace_dialects as stored
  set blocks = stored.blocks - evm_private.blocks_between(from_block, to_block)
  where stored.chain_id = delete_blocks.chain_id;
  return total;
exception when raise_exception or integrity_constraint_violation then
  -- A reorg has no caller to show the context to, only a line in evm.status.
  get stacked diagnostics cause = pg_exception_detail;
  raise exception 'a trigger or foreign key keeps rows of % from being removed: %',
    relation, sqlerrm
    using
      errcode = sqlstate,
      detail = cause,
      hint = 'Let the trigger pass DELETEs, or declare the key with on delete cascade.';
end;
$$;

comment on function evm_private.delete_blocks is
  'Deletes every row of these blocks, from the tables that have any. Hold the chain''s exclusive '
  'lock, and call it before the blocks are uncovered.';

create or replace function evm_private.roll_back(chain_id bigint, to_block bigint)
returns bigint
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  above constant int8multirange := evm_private.blocks_between(to_block + 1, null);
  subscriptions text[];
  old_head bigint;
  removed bigint;
begin
  perform evm_private.lock_chain(chain_id);
  select state.head_block into old_head
  from evm_private.chain_state as state
  where state.chain_id = roll_back.chain_id
  for update;
  subscriptions := evm_private.subscriptions_on(chain_id);

  perform evm_private.roll_back_handlers(chain_id, to_block);
  perform evm_private.roll_back_money(chain_id, to_block);
  perform evm_private.roll_back_mempool(chain_id, to_block);
  perform evm_private.roll_back_searches(chain_id, to_block);
  perform evm_private.note_for_rollups(subscriptions, chain_id, above);
  removed := evm_private.delete_blocks(chain_id, to_block + 1, evm_private.highest_block());

  perform evm_private.uncover(subscriptions, above);
  update evm_private.progress as progress
  set dirty = progress.dirty - above, stale = progress.stale - above
  where progress.chain_id = roll_back.chain_id and (progress.dirty + progress.stale) && above;
  update evm_private.progress as progress
  set follows_from = roll_back.to_block + 1
  where progress.chain_id = roll_back.chain_id and progress.follows_from > roll_back.to_block + 1;
  perform evm_private.unresolve_times(chain_id, to_block);

  -- Only now, so that the triggers find no blocks in which these children could have rows.
  delete from evm.watchlist_addresses as member
  where member.discovered
    and coalesce(member.from_block, 0) > to_block
    and member.watchlist = any (array(
      select factory.watchlist from evm.factories as factory
      where factory.subscription = any (subscriptions)));

  insert into evm.reorgs (chain_id, to_block, old_head_block, old_head_hash, depth, rows_removed)
  values (
    chain_id, to_block, old_head,
    (select recent.hash from evm_private.recent_blocks as recent
     where (recent.chain_id, recent.block_number) = (roll_back.chain_id, old_head)),
    greatest(old_head - to_block, 0), removed);

  delete from evm_private.recent_blocks as recent
  where recent.chain_id = roll_back.chain_id and recent.block_number > to_block;
  update evm_private.chain_state as state
  set
    head_block = case when to_block >= 0 and state.head_block is not null
      then least(state.head_block, to_block) end,
    head_time = null,
    head_checked_at = null,
    finalized_block = least(state.finalized_block, to_block),
    handed_over_block = least(state.handed_over_block, to_block),
    finality_problem = null
  where state.chain_id = roll_back.chain_id;

  perform evm_private.drop_jobs(array(
    select job.id from evm_private.jobs as job
    where job.chain_id = roll_back.chain_id
      and (job.blocks && above or job.error_kind = 'moved' and not job.running)));
  perform evm_private.announce(
    'rollback', chain_id, null, to_block + 1, greatest(old_head, to_block + 1));
  perform evm_private.wake_runners('head');
  return removed;
end;
$$;

comment on function evm_private.roll_back is
  'Takes the chain''s exclusive lock, undoes everything above a block, and returns the rows '
  'removed. Its row in evm.reorgs fences off the plans that were made before it.';

create or replace function evm.rollback(chain_id bigint, to_block bigint)
returns bigint
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  removed bigint;
begin
  perform evm_private.require_chain(chain_id);
  if to_block is null or to_block not between -1 and evm_private.highest_block() then
    perform evm_private.refuse(
      format('cannot roll back to block %s', coalesce(to_block::text, 'NULL')),
      'Pass the last block to keep, or -1 to keep nothing.');
  end if;
  perform evm_private.lock_edits();
  removed := evm_private.roll_back(chain_id, to_block);

  -- The caller vouches for what is left, so from now on it alone is held against the node.
  delete from evm_private.recent_blocks as recent
  using evm_private.chain_state as state
  where state.chain_id = rollback.chain_id
    and recent.chain_id = state.chain_id
    and recent.block_number <= state.finalized_block;

  insert into evm_private.recent_blocks (chain_id, block_number, hash)
  select state.chain_id, stored.block_number, stored.hash
  from evm_private.chain_state as state
  cross join evm_private.stored_hashes(state.chain_id, array[
    evm_private.last_stored_block(state.chain_id, state.finalized_block)]) as stored
  where state.chain_id = rollback.chain_id;
  return removed;
end;
$$;

comment on function evm.rollback is
  'Removes everything above to_block, which is then indexed again, and unblocks a chain whose '
  'final blocks changed. -1 keeps nothing. Returns the number of rows removed.';
