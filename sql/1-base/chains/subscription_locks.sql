-- An edit locks the subscriptions that it changes, and no others. Runners pass over a subscription
-- that is busy, so however long an edit takes or stays open, the rest of the chain goes on.

create or replace function evm_private.lock_subscriptions(names text[])
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  wanted text[];
begin
  if coalesce(cardinality(names), 0) = 0 then
    return;
  end if;

  perform evm_private.lock_edits();
  -- Or a landing of reads could count as done the catch-up that this edit gives them.
  names := array(
    select unnest(names)
    union
    select name from evm.subscriptions where after_subscription = any (names));
  wanted := array(select 'subscription ' || unnest(names));
  perform evm_private.lock_history(chain_id)
  from (
    select distinct chain_id from evm_private.progress where subscription = any (names) order by 1
  ) as edited;
  perform from evm_private.locks where name = any (wanted) order by name for no key update;
  perform from evm_private.locks where name = any (wanted) order by name for update;
  perform evm_private.limit_transaction();

  -- `for update` makes a snapshot fail that is older than their last landing.
  insert into evm_private.open_edits (subscription, chain_id)
  select subscription, chain_id from evm_private.progress where subscription = any (names)
  for update;
end;
$$;

comment on function evm_private.lock_subscriptions is
  'Waits for these subscriptions'' landings, and keeps out new ones, other edits and rollbacks '
  'until the transaction ends.';

create or replace view evm_private.relation_locks as
select held.pid, held.mode, held.granted, relation.oid as relation, relation.relname::text as name,
       relation.relnamespace::pg_catalog.regnamespace::text as schema
-- Not pg_locks: Citus would try to create that view on its workers, and fail the install.
from pg_catalog.pg_lock_status() as held
join pg_catalog.pg_class as relation on relation.oid = held.relation
-- A session that adds a page to a table, or waits for a row, has a lock under the table's id too.
where held.locktype = 'relation' and held.pid is distinct from pg_catalog.pg_backend_pid()
  and held.database = (
    select oid from pg_catalog.pg_database where datname = pg_catalog.current_database());

comment on view evm_private.relation_locks is
  'The locks that other sessions hold or await on the tables and views of this database.';

create or replace function evm_private.describe_processes(pids integer[])
returns text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  -- Not their queries, which may hold secrets. Any role may see the rest in pg_stat_activity.
  select string_agg(case when coalesce(pid, 0) = 0 then 'a prepared transaction' else concat(
    'process ', pid,
    ' (' || nullif(concat_ws(', ', 'role ' || usename, nullif(application_name, '')), '') || ')')
  end, ', ' order by pid)
  from unnest(pids[:5]) as pid
  left join pg_stat_activity using (pid);
$$;

comment on function evm_private.describe_processes is
  'The first few of these server processes, in words. NULL if there are none.';

create or replace function evm_private.holdups()
returns table (subscription text, pid integer)
language plpgsql
stable
rows 1
set search_path = pg_catalog, pg_temp
set jit = off
as $$
begin
  return query
    select decoder.subscription, held.pid
    from evm_private.relation_locks as held
    left join evm_private.decoders as decoder
      on (held.schema, held.name) = ('evm_decoded', decoder.table_name)
    where held.mode ~ '^(Share|ShareRowExclusive|Exclusive|AccessExclusive)Lock$'
        and decoder.subscription is not null
      or held.mode = 'RowExclusiveLock' and held.relation = 'evm_private.edit_lock'::regclass;
end;
$$;

comment on function evm_private.holdups is
  'The processes whose lock on a decoded table would stop a subscription''s landing, and with a '
  'NULL subscription the one that is editing.';

create or replace function evm_private.landing_locks(names text[])
returns table (subscription text, lock text)
language sql
stable
as $$
  select name, 'subscription ' operator(pg_catalog.||) name from pg_catalog.unnest(names) as name
  union all
  select factory.subscription, 'subscription ' operator(pg_catalog.||) child.subscription
  from evm.factories as factory
  join evm_private.matchers as child using (watchlist)
  where factory.subscription operator(pg_catalog.=) any (names);
$$;

comment on function evm_private.landing_locks is
  'The locks that a landing shares for each subscription. A factory needs its children''s too, '
  'because it gives them catch-ups.';

create or replace function evm_private.busy_subscriptions(names text[])
returns text[]
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  busy text[];
  is_editing boolean;
begin
  select array_agg(subscription) filter (where subscription = any (names)),
         bool_or(subscription is null)
  into busy, is_editing
  from evm_private.holdups();

  if is_editing then
    begin
      with passed as materialized (
        select name from evm_private.locks
        where name in (select lock from evm_private.landing_locks(names))
        for share skip locked
      )
      select busy || array_agg(subscription) into busy
      from evm_private.landing_locks(names)
      where lock not in (table passed);
      raise sqlstate 'EV900';
    exception when sqlstate 'EV900' then
      -- That has let go of the gates.
    end;
  end if;
  return coalesce(busy, '{}');
end;
$$;

comment on function evm_private.busy_subscriptions is
  'Those of these subscriptions for which nothing can land now: an edit has or awaits their lock, '
  'or someone has locked one of their tables.';

create or replace function evm_private.try_sharing(names text[])
returns text[]
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  refused text[];
begin
  with shared as materialized (
    select name from evm_private.locks
    where name = any (array(select lock from evm_private.landing_locks(names)))
    for key share skip locked
  )
  select coalesce(array_agg(lock), '{}') into refused
  from evm_private.landing_locks(names)
  where lock not in (table shared);
  return refused;
end;
$$;

comment on function evm_private.try_sharing is
  'Shares the landing locks of these subscriptions without waiting. Returns those that it cannot.';

create or replace function evm_private.share_subscriptions(names text[])
returns text[]
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  busy text[];
  free text[];
  refused text[];
begin
  -- Most edits are over in a moment, which is cheaper than fetching again.
  for attempt in 1 .. 10 loop
    busy := evm_private.busy_subscriptions(names);
    exit when busy = '{}';
    perform pg_sleep(0.05);
  end loop;

  free := case when busy = '{}' then names
    else array(select unnest(names) except select unnest(busy)) end;
  refused := evm_private.try_sharing(free);
  if refused = '{}' then
    return free;
  end if;
  return array(
    select unnest(free)
    except
    select subscription from evm_private.landing_locks(free) where lock = any (refused));
end;
$$;

comment on function evm_private.share_subscriptions is
  'Keeps edits of these subscriptions out until the transaction ends, passing over those that are '
  'busy. Returns the others. Hold the chain''s lock shared.';

create or replace function evm_private.share_all_subscriptions(chain_id bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  refused constant text[] := evm_private.try_sharing(array(
    select progress.subscription from evm_private.progress as progress where progress.chain_id = $1
  ));
begin
  if refused <> '{}' then
    raise exception 'stored rows cannot be replaced while % is being edited', refused[1]
      using errcode = 'lock_not_available';
  end if;
end;
$$;

comment on function evm_private.share_all_subscriptions is
  'For a landing that changes rows which others have covered. It raises rather than wait, because '
  'it holds locks that the edit may come to need.';

create or replace function evm_private.await_subscriptions(names text[])
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  refused text[];
begin
  loop
    -- All or none, so that nobody waits for this transaction while it waits for an edit.
    begin
      perform evm_private.lock_chain_shared(chain_id)
      from (
        select distinct chain_id from evm_private.progress where subscription = any (names)
        order by 1
      ) as used;
      refused := evm_private.try_sharing(names);
      exit when refused = '{}';
      raise sqlstate 'EV900';
    exception when sqlstate 'EV900' then
      begin
        perform from evm_private.locks where name = refused[1] for key share;
        if not found then
          raise exception 'the lock of % is missing from evm_private.locks', refused[1];
        end if;
        raise sqlstate 'EV900';
      exception when sqlstate 'EV900' then
        -- That edit has ended.
      end;
    end;
  end loop;
end;
$$;

comment on function evm_private.await_subscriptions is
  'Waits until none of these subscriptions is being edited, and then shares their locks and those '
  'of their chains.';
