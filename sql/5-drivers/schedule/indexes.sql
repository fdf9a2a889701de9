-- Indexes that are added to a table with rows. SQL names each statement, and a runner sends it,
-- because CREATE INDEX CONCURRENTLY cannot run in a function.

create or replace function evm_private.is_crowded(relation text)
returns boolean
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  -- A smaller table is read in a few milliseconds.
  select count(*) > 1 and sum(writer.row_count) >= 20000
  from (
    select matcher.root || matcher.includes, progress.rows_indexed
    from evm_private.matchers as matcher
    join evm_private.progress as progress using (subscription)
    where matcher.store_raw
    union all
    select root || includes, (select reltuples::bigint from pg_class where oid = to_regclass($1))
    from evm_private.leftovers
  ) as writer (datasets, row_count)
  where writer.datasets && array(
    select name from evm_private.datasets where 'evm.' || table_name = $1);
$$;

comment on function evm_private.is_crowded is
  'Whether a shared table has many rows, of several subscriptions.';

create or replace function evm_private.ripe_indexes(chain_id bigint)
returns table (relation text, field text)
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
#variable_conflict use_column
declare
  -- An index is built far faster after a backfill than it grows during one. So it waits for its
  -- own subscription's, and a short while for those of others.
  most_missing constant integer := 100;
  patience constant interval := '1 minute';
begin
  return query
    with backfilling as materialized (
      select array(
        select coverage.subscription
        from evm_private.coverage as coverage
        join evm.subscriptions as config on config.name = coverage.subscription
        where config.enabled and evm_private.count_blocks(coverage.missing) > most_missing)
    )
    select due.relation, due.field
    from evm_private.due_indexes as due
    group by due.relation, due.field
    -- One chain builds what several need.
    having min(due.chain_id) = $1 and case
      when due.relation like 'evm\_decoded.%' then true
      when due.field = 'block_time' or evm_private.is_crowded(due.relation)
        then (table backfilling) = '{}'
        or not array_agg(due.subscription) <@ (table backfilling)
          and min(due.noted_at) < now() - patience
    end
    order by 1, 2;
end;
$$;

comment on function evm_private.ripe_indexes is 'The due indexes that are worth their writes now.';

create or replace function evm_private.index_step(target regclass, field text)
returns text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select case
    when built.indexrelid is null then format(
      'create index concurrently %I on %s (%s)', name, target, field)
    -- A build that was cut short.
    when not built.indisvalid then format('drop index concurrently %s', built.indexrelid::regclass)
  end
  from evm_private.index_name(target, field) as name
  left join pg_index as built
    on built.indrelid = target
    and built.indexrelid in (select oid from pg_class where relname = name);
$$;

comment on function evm_private.index_step is
  'The statement that brings a plain table nearer to having this index. NULL once it has it.';

create or replace function evm_private.next_index_step(chain_id bigint)
returns text
language plpgsql
set search_path = pg_catalog, pg_temp
-- Landings would queue behind these locks. If one is not to be had, the job is tried again.
set lock_timeout = '500ms'
as $$
declare
  due record;
  target regclass;
  whole text;
  child regclass;
  step text;
begin
  select * into due from evm_private.ripe_indexes(chain_id) limit 1;
  if not found then
    return null;
  end if;
  target := to_regclass(due.relation);

  if target is null or exists (
    select from pg_index
    where indrelid = target and indisvalid and indpred is null
      and pg_get_indexdef(indexrelid, 1, false) = due.field
  ) then
    delete from evm_private.due_indexes
    where ctid = any (array(
      select ctid from evm_private.due_indexes as built
      where (built.relation, built.field) = (due.relation, due.field)
      for update nowait));
    return '';
  elsif (select relkind from pg_class where oid = target) = 'r' then
    return evm_private.index_step(target, due.field);
  end if;

  -- A partitioned index is valid once each partition has its own attached to it.
  whole := format(
    '%s.%I', split_part(due.relation, '.', 1), evm_private.index_name(target, due.field));
  if to_regclass(whole) is null then
    execute format('create index %I on only %s (%s)',
      evm_private.index_name(target, due.field), target, due.field);
    return '';
  end if;

  select inhrelid into child from pg_inherits where inhparent = target
  except
  select indrelid from pg_inherits join pg_index on indexrelid = inhrelid
  where inhparent = whole::regclass
  order by 1
  limit 1;
  if not found then
    -- The last partition that lacked it was dropped, which does not make it valid.
    execute format('drop index %s', whole);
    return '';
  end if;

  step := evm_private.index_step(child, due.field);
  if step is null then
    execute format('alter index %s attach partition evm_private.%I',
      whole, evm_private.index_name(child, due.field));
  end if;
  return coalesce(step, '');
end;
$$;

comment on function evm_private.next_index_step is
  'The index job. Takes one step, or returns the statement that the runner must send outside a '
  'transaction. Call it again until it returns NULL.';
