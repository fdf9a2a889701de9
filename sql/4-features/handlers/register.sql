create or replace function evm_private.forget_handler(name text)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  delete from evm_private.undo_log where handler = name;
  delete from evm_private.handler_calls where handler = name;
  delete from evm_private.handler_changes where handler = name;
  delete from evm_private.handler_cursors where handler = name;
  delete from evm_private.handler_columns where handler = name;
  delete from evm_private.handler_reads where handler = name;
$$;

create or replace function evm_private.add_cursors(config evm.handlers)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  insert into evm_private.handler_cursors (handler, chain_id)
  select distinct config.name, subscription.chain_id
  from evm.subscriptions as subscription
  where subscription.name = any (config.subscriptions)
  on conflict (handler, chain_id) do update set failures = 0, error = null;
$$;

comment on function evm_private.add_cursors is
  'Gives a handler a cursor on each chain of its subscriptions. One that exists keeps its place, '
  'and has its failures cleared.';

create or replace function evm_private.edit_handler(was evm.handlers, becomes evm.handlers)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  chains constant bigint[] := array(
    select chain_id from evm.subscriptions where name = any (becomes.subscriptions));
begin
  perform evm_private.refuse(
    format('handler %s has handled blocks of chain %s, which it would leave', was.name, chain_id),
    'Call evm.reset_handler first, in the same transaction.')
  from evm_private.handler_places
  where handler = was.name and chain_id <> all (chains) and handled_through is not null;
  delete from evm_private.handler_cursors where handler = was.name and chain_id <> all (chains);

  insert into evm_private.handler_changes (handler, chain_id, from_block, description)
  select was.name, chain_id, lower(wanted),
         format('subscription %s was added or removed after block %s was handled',
           subscription, lower(wanted))
  from evm_private.progress
  where (subscription = any (was.subscriptions)) <> (subscription = any (becomes.subscriptions))
    and chain_id = any (chains) and not isempty(wanted);

  perform evm_private.follow_columns(becomes);
  delete from evm_private.undo_log where handler = was.name and table_name <> all (becomes.tables);
  perform evm_private.log_table(was.name, 0, table_name, 'before')
  from unnest(becomes.tables) as table_name
  where table_name <> all (was.tables);
end;
$$;

comment on function evm_private.edit_handler is
  'Adjusts a handler''s cursors and undo log to new subscriptions or tables. A subscription that '
  'came or went counts as a change from its first block. Hold lock_handler and lock_undo.';

create or replace function evm_private.handler_changed()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  if tg_op = 'TRUNCATE' then
    perform evm_private.refuse('evm.handlers cannot be truncated', 'Use delete from evm.handlers.');
  end if;

  -- An edit or a rollback that has yet to commit does not know of this handler, so wait for it.
  if new.subscriptions is distinct from old.subscriptions then
    perform evm_private.lock_history(chain_id)
    from (
      select distinct chain_id from evm.subscriptions where name = any (new.subscriptions)
      order by chain_id
    ) as followed;
    perform evm_private.require_subscription(name) from unnest(new.subscriptions) as name;
  end if;
  perform evm_private.lock_handler(coalesce(new.name, old.name));
  perform evm_private.lock_undo(coalesce(new.name, old.name));
  perform evm_private.limit_transaction();

  if tg_op = 'UPDATE' then
    perform evm_private.edit_handler(old, new);
  else
    perform evm_private.forget_handler(coalesce(new.name, old.name));
  end if;

  perform evm_private.stop_recording(array(
    select unnest(old.tables) except select unnest(new.tables)));
  perform evm_private.record_tables(new.tables) where new.enabled;
  perform evm_private.add_cursors(new) where tg_op <> 'DELETE';
  perform evm_private.wake_runners();
  return null;
end;
$$;

create or replace trigger queue_edit
before insert or update of subscriptions on evm.handlers
for each statement execute function evm_private.queue_edit();

create or replace trigger handler_changed
after insert or update or delete on evm.handlers
for each row execute function evm_private.handler_changed();

create or replace trigger handlers_truncated
before truncate on evm.handlers
for each statement execute function evm_private.handler_changed();

create or replace function evm_private.keep_handled_subscription()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  names constant text := (
    select string_agg(name, ', ' order by name) from evm.handlers
    where old.name = any (subscriptions));
begin
  if names is null then
    return null;
  elsif (old.name, old.chain_id) is distinct from (new.name, new.chain_id)
    or new.dataset = 'pending_transactions'
  then
    raise exception 'subscription % is read by handler %', old.name, names
      using
        errcode = 'dependent_objects_still_exist',
        hint = 'To delete it, rename it, or move it to another chain or to the mempool, '
          'first take it out of evm.handlers.';
  end if;
  return null;
end;
$$;

create or replace trigger keep_handled_subscription
after update or delete on evm.subscriptions
for each row execute function evm_private.keep_handled_subscription();
