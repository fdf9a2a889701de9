create or replace function evm_private.chain_changed()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  if tg_op = 'DELETE' then
    if exists (select from evm.subscriptions where chain_id = old.chain_id) then
      raise exception 'chain % still has subscriptions', old.chain_id
        using
          errcode = 'foreign_key_violation',
          hint = 'Delete them first, or set enabled = false to pause the chain.';
    end if;

    -- Nobody will watch the unfinalized rows for a reorg any more.
    perform evm_private.roll_back(old.chain_id, state.finalized_block)
    from evm_private.chain_state as state
    where state.chain_id = old.chain_id and state.head_block > state.finalized_block;

    delete from evm_private.leftovers as leftover where leftover.chain_id = old.chain_id;
    delete from evm_private.searches as search where search.chain_id = old.chain_id;
    delete from evm_private.search_pauses as pause where pause.chain_id = old.chain_id;
    -- Their anchors go with the chain.
    delete from evm_private.accounts as account where account.chain_id = old.chain_id;
    delete from evm_private.account_scans as scan where scan.chain_id = old.chain_id;
    perform evm_jobs.delete_queue(evm_private.queue_name(old.chain_id));
    return old;
  end if;

  if tg_op = 'INSERT' then
    -- A deleted chain leaves its final rows and their hashes, which the node must still agree with.
    insert into evm_private.chain_state (chain_id, head_block, finalized_block)
    select new.chain_id, max(recent.block_number), coalesce(max(recent.block_number), -1)
    from evm_private.recent_blocks as recent
    where recent.chain_id = new.chain_id;
    perform evm_private.add_lock(kind || ' ' || new.chain_id)
    from unnest('{chain,coverage,lookups}'::text[]) as kind;
    perform evm_jobs.create_queue(evm_private.queue_name(new.chain_id), '{"policy": "standard"}');
  end if;
  perform evm_private.wake_runners('head');
  return new;
end;
$$;

comment on function evm_private.chain_changed is
  'Gives a new chain its state and its queue. When a chain is deleted, its final rows stay and the '
  'others are rolled back.';

create or replace trigger chain_changed
after insert or update on evm.chains
for each row execute function evm_private.chain_changed();

create or replace trigger queue_edit
before delete on evm.chains
for each statement execute function evm_private.queue_edit();

create or replace trigger chain_deleted
before delete on evm.chains
for each row execute function evm_private.chain_changed();
