create or replace view evm_private.staging_tables (name, shape) as
select name, format('table evm.%I', name)
from unnest(
  '{blocks,transactions,receipts,traces,withdrawals,uncles,state_diffs}'::text[]) as name
union all
values
  -- `answer` is the first answer of eth_getLogs that gave the log, and `listing` the best list of
  -- all its block's logs that has it. Zero stands for none. Both are NULL for a stored log.
  ('logs', 'select *, 0 as answer, 0 as listing from evm.logs'),
  -- Which parts of which blocks the node answered, so that an empty answer differs from none.
  ('parts', 'select 0::bigint as block_number, null as part, null::bytea as block_hash,
                    null as dialect'),
  -- The accounts that prestateTracer shows as deleted.
  ('deletions', 'select block_number, tx_index, tx_hash, address from evm.state_diffs'),
  -- The transactions whose includes are stored. tx_index is NULL for a match that has none.
  ('matches', 'select null::text[] as includes, 0::bigint as block_number, 0::bigint as tx_index'),
  -- The calls that subscriptions to reads want, and the node's answers.
  ('calls', 'select null as table_name, block_number, address, data as input from evm.logs'),
  ('reads', 'select chain_id, block_number, block_time, address, data as input, data as output,
                    false as reverted from evm.logs'),
  -- What the blocks hold that are searched for the mempool's transactions.
  ('mined', 'select 0::bigint as block_number, null::bytea as tx_hash, null::bytea as from_address,
                    0::numeric as nonce');

comment on view evm_private.staging_tables is
  'Each table pg_temp.staged_<name>, with a query that gives its columns.';

create or replace function evm_private.create_staging(name text, shape text, takes_rows boolean)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set client_min_messages = warning
as $$
declare
  staging constant text := format('pg_temp.%I', 'staged_' || name);
begin
  execute format('drop table if exists %s', staging);
  if not takes_rows then
    -- With `on commit delete rows`, each table adds a third of a millisecond to every commit, even
    -- while it is empty. So a table gets that clause only once the session needs to fill it.
    execute format(
      'create temporary table %1$s as %2$s with no data;
       select evm_private.set_privileges(%1$L::regclass);
       alter table %1$s add check (false)',
      staging, shape);
    return;
  end if;

  -- Many staged rows are never stored, so none is worth compressing.
  execute format(
    'create temporary table %s with (toast_tuple_target = 8160) on commit delete rows
     as %s with no data',
    staging, shape);
  perform evm_private.set_privileges(staging::regclass);
  execute (
    select format('alter table %s %s', staging,
      string_agg(format('alter %I set storage external', attname), ', '))
    from pg_attribute
    where attrelid = staging::regclass and attstorage = 'x');
end;
$$;

comment on function evm_private.create_staging is
  'Creates or replaces one of the session''s staging tables. If it takes rows, each commit empties '
  'it. If not, it refuses inserts and costs a commit nothing.';

create or replace function evm_private.open_staging(to_fill text[] default null)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  -- A pooled session can outlive an upgrade, and with it tables of an older shape. They are
  -- replaced at a transaction's first call only: later on they may hold its rows.
  version constant text := set_config('pg_evm.staging_version', coalesce(
    nullif(current_setting('pg_evm.staging_version', true), ''),
    (select xmin::text from pg_proc where oid = 'evm_private.open_staging'::regproc)
  ), true);
  -- The version, and the tables that take rows.
  noted text[] := string_to_array(
    obj_description(to_regclass('pg_temp.staged_parts'), 'pg_class'), ',');
  is_new constant boolean := noted[1] is distinct from version;
begin
  -- Under definer's rights, a trigger on a table that the caller made would run as the owner.
  if current_user <> session_user then
    perform evm_private.refuse(
      format('the temporary table %s has a name that pg-evm needs', relname), 'Drop it first.')
    from pg_class
    where relnamespace = pg_my_temp_schema() and starts_with(relname, 'staged_')
      and not pg_has_role(relowner, current_user, 'member');
  end if;

  to_fill := coalesce(to_fill, array(select name from evm_private.staging_tables));
  if is_new then
    noted := array[version];
  elsif noted @> to_fill then
    return;
  end if;

  perform evm_private.create_staging(name, shape, name = any (to_fill))
  from evm_private.staging_tables
  where is_new or name = any (to_fill) and name <> all (noted);

  execute format('comment on table pg_temp.staged_parts is %L', array_to_string(
    noted || array(select unnest(to_fill) except select unnest(noted)), ','));
end;
$$;

comment on function evm_private.open_staging is
  'Makes sure that the session has all staging tables, such as pg_temp.staged_logs. Those named in '
  'to_fill (NULL: all) accept rows, which last until the transaction ends. The others may refuse '
  'rows, but exist so that any query can read them.';
