create or replace function evm_private.add_subscription(subscription evm.subscriptions)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  perform evm_private.add_lock('subscription ' || subscription.name);
  insert into evm_private.progress (subscription, chain_id, from_block, to_block)
  values (subscription.name, subscription.chain_id, subscription.from_block, subscription.to_block);
  perform evm_private.define_matcher(subscription);
  perform evm_private.refresh_wanted(subscription.name);
end;
$$;

create or replace function evm_private.remove_subscription(name text)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.leave_behind(name, '{(,)}');
  select evm_private.drop_relations(name, array(select evm_private.view_of(name)));
  select evm_private.define_decoders(name, '{}');
  select evm_private.remove_mempool_matcher(name);
  delete from evm_private.matchers where subscription = name;
  delete from evm_private.progress where subscription = name;
  delete from evm_private.due_indexes where subscription = name;
  delete from evm_private.turns where subscription = name;
  delete from evm_private.backfills where subscription = name;
  delete from evm_private.catch_ups where subscription = name;
  delete from evm_private.handler_doubts where subscription = name;
$$;

comment on function evm_private.remove_subscription is
  'Drops a subscription''s view, decoded tables and private rows. What it stored in the data '
  'tables stays, as a leftover. Hold its lock.';

create or replace function evm_private.carry_range(was evm.subscriptions, becomes evm.subscriptions)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  update evm_private.progress as progress
  set
    from_block = case when same.start then earlier.from_block else becomes.from_block end,
    to_block = case when same.finish then earlier.to_block else becomes.to_block end,
    -- Whoever names a new start wants those blocks, pruned or not.
    pruned = case when same.start then earlier.pruned else '{}' end
  from evm_private.progress as earlier
  cross join lateral (
    select
      (was.from_block, was.from_time) is not distinct from (becomes.from_block, becomes.from_time),
      (was.to_block, was.to_time) is not distinct from (becomes.to_block, becomes.to_time)
  ) as same (start, finish)
  where progress.subscription = becomes.name and earlier.subscription = was.name;
$$;

comment on function evm_private.carry_range is
  'Gives an edited subscription its new ends. One that is unchanged keeps its resolved block.';

create or replace function evm_private.replace_subscription(
  was evm.subscriptions, becomes evm.subscriptions
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  perform evm_private.add_subscription(becomes) where was.name <> becomes.name;

  if was.chain_id = becomes.chain_id
    and 'pending_transactions' not in (was.dataset, becomes.dataset)
  then
    update evm_private.backfills set subscription = becomes.name where subscription = was.name;
    perform evm_private.carry_range(was, becomes);
  end if;

  perform evm_private.remove_subscription(was.name);
  perform evm_private.add_subscription(becomes) where was.name = becomes.name;
  perform evm_private.refresh_wanted(becomes.name);
  perform evm_private.sweep_later(becomes.name);
end;
$$;

comment on function evm_private.replace_subscription is
  'Removes a subscription and adds it anew, for an edit that renames it, or moves it to another '
  'chain or to or from the mempool. Jobs fill the new tables, from stored rows where they can.';

create or replace function evm_private.edit_subscription(
  was evm.subscriptions, becomes evm.subscriptions
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  range_columns constant text[] := '{from_block,to_block,from_time,to_time,priority,enabled}';
begin
  if (was.name, was.chain_id) <> (becomes.name, becomes.chain_id)
    or (was.dataset = 'pending_transactions') <> (becomes.dataset = 'pending_transactions')
  then
    perform evm_private.replace_subscription(was, becomes);
    return;
  end if;

  -- Its columns change their types.
  perform evm_private.drop_relations(was.name, array(select evm_private.view_of(was.name)))
  where was.hex <> becomes.hex;
  -- What a handler has built holds the other spelling.
  perform evm_private.note_change(
    progress.subscription, lower(progress.covered + progress.dirty), 'switched hex')
  from evm_private.progress as progress
  where progress.subscription = was.name and was.hex <> becomes.hex;

  if to_jsonb(was) - range_columns <> to_jsonb(becomes) - range_columns
    or evm_private.lacks_relations(becomes.name)
  then
    perform evm_private.define_matcher(becomes);
  end if;

  perform evm_private.carry_range(was, becomes);
  perform evm_private.refresh_wanted(becomes.name);
end;
$$;

comment on function evm_private.edit_subscription is
  'Applies an UPDATE of a subscription. It is compiled again only if more than its range, priority '
  'or enabled changed, or its view or a table is gone. Hold its lock.';

create or replace function evm_private.refuse_in_use(subscription text)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  users constant text := evm_private.describe_processes(array(
    select distinct held.pid
    from evm_private.relation_locks as held
    where held.granted and held.schema = 'evm_decoded' and (held.name = $1 or held.name in (
      select table_name from evm_private.decoders as decoder where decoder.subscription = $1))));
begin
  if users is not null then
    raise exception 'subscription % cannot be changed while its view or tables are in use', $1
      using
        errcode = 'lock_not_available',
        detail = format('They are held by %s.', users),
        hint = 'Nothing was changed. Try again once that transaction, such as a dump, has ended.';
  end if;
end;
$$;

comment on function evm_private.refuse_in_use is
  'Raises, naming the processes, if others hold the subscription''s view or one of its tables.';

create or replace function evm_private.try_name(name text)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set lock_timeout = '20ms'
as $$
begin
  perform evm_private.take_lock('name ' || name);
exception when lock_not_available then
  raise exception 'another transaction is adding subscription %', name
    using errcode = 'unique_violation', hint = 'Choose another name, or wait until it has ended.';
end;
$$;

comment on function evm_private.try_name is
  'Takes the lock of a new subscription''s name, or raises if it is not free at once.';

create or replace function evm_private.lock_name()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  -- Whoever is removing members would not know of this subscription's rows.
  perform evm_private.lock_edits() where tg_op = 'INSERT' and new.watchlist is not null;

  if new.name is null or exists (select from evm.subscriptions where name = new.name) then
    return new;
  elsif current_setting('pg_evm.is_editing', true) = 'on' then
    -- Whoever has the name may come to wait for the edit lock.
    perform evm_private.try_name(new.name);
  else
    perform evm_private.take_lock('name ' || new.name);
  end if;
  return new;
end;
$$;

comment on function evm_private.lock_name is
  'Takes the locks of a new name before its row is written, so that two takers cannot deadlock.';

-- Triggers fire by name, so this one gets a name that has been validated.
create or replace trigger wait_for_name
before insert or update of name on evm.subscriptions
for each row execute function evm_private.lock_name();

create or replace function evm_private.subscription_changed()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  detail text;
  hint text;
begin
  if tg_op = 'TRUNCATE' then
    perform evm_private.refuse(
      'evm.subscriptions cannot be truncated', 'Use delete from evm.subscriptions.');
  elsif tg_op = 'INSERT' then
    perform evm_private.add_subscription(new);
  elsif tg_op = 'DELETE' then
    perform evm_private.lock_subscriptions(array[old.name]);
    perform evm_private.remove_subscription(old.name);
  elsif to_jsonb(old) - '{priority,enabled}'::text[] = to_jsonb(new) - '{priority,enabled}'::text[]
    and not evm_private.lacks_relations(new.name)
  then
    -- Only the scheduler reads these, so no landing has to stop.
    insert into evm_private.open_edits (subscription, chain_id) values (new.name, new.chain_id);
  else
    perform evm_private.lock_subscriptions(array[old.name]);
    perform evm_private.edit_subscription(old, new);
  end if;

  insert into evm_private.open_edits (subscription, chain_id, watchlist)
  select new.name, new.chain_id, new.watchlist
  where new.watchlist is not null
    and (new.watchlist, new.name, new.chain_id, new.dataset)
      is distinct from (old.watchlist, old.name, old.chain_id, old.dataset);

  if exists (select from evm.subscriptions where dataset = 'reads') then
    -- Whoever is deleting or editing the subscription that it follows would not know of this one.
    perform evm_private.lock_edits() where new.after_subscription is not null;
    perform evm_private.check_followers(name)
    from (select old.name union select new.name) as changed (name);
  end if;
  perform evm_private.check_factories(new.name) where exists (select from evm.factories);
  perform evm_private.warn_on_unmarked_events(new.name)
  where new.abi is not null and (new.abi, new.dataset) is distinct from (old.abi, old.dataset);
  perform evm_private.note_empty_watchlist(new.watchlist)
  where new.watchlist is distinct from old.watchlist;
  if (new.address, new.from_address, new.to_address, new.token)
    is distinct from (old.address, old.from_address, old.to_address, old.token)
  then
    perform evm_private.warn_on_bad_checksums(new);
  end if;
  perform evm_private.note_cost(new) where tg_op = 'INSERT';
  perform evm_private.wake_runners('head');
  return null;
exception when others then
  get stacked diagnostics detail = pg_exception_detail, hint = pg_exception_hint;
  if sqlstate = '55P03' then
    perform evm_private.refuse_in_use(old.name);
  end if;
  if hint = '' then
    raise;
  end if;
  perform evm_private.raise_again(sqlstate, sqlerrm, detail, hint);
  return null;
end;
$$;

create or replace trigger queue_edit
before update or delete on evm.subscriptions
for each statement execute function evm_private.queue_edit();

create or replace trigger subscription_changed
after insert or update or delete on evm.subscriptions
for each row execute function evm_private.subscription_changed();

create or replace trigger subscriptions_truncated
before truncate on evm.subscriptions
for each statement execute function evm_private.subscription_changed();

-- The foreign key would refuse too, but name no next step.
create or replace function evm_private.keep_factory_subscription()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  lists constant text := (
    select string_agg(distinct watchlist, ', ') from evm.factories where subscription = old.name);
begin
  if lists is not null then
    raise exception 'subscription % fills watchlist %', old.name, lists
      using
        errcode = 'foreign_key_violation',
        hint = 'First delete its rows in evm.factories, which also removes the children.';
  end if;
  return old;
end;
$$;

create or replace trigger keep_factory_subscription
before delete on evm.subscriptions
for each row execute function evm_private.keep_factory_subscription();
