create or replace function evm_private.open_staging()
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  -- A pooled session can outlive an upgrade, and with it tables of an older shape.
  shape constant text := (
    select xmin::text from pg_proc where oid = 'evm_private.open_staging'::regproc
  );
  raw_table text;
begin
  -- Under definer's rights, a trigger on a table that the caller made would run as the owner.
  if current_user <> session_user then
    perform evm_private.refuse(
      format('the temporary table %s has a name that pg-evm needs', relname), 'Drop it first.')
    from pg_class
    where relnamespace = pg_my_temp_schema() and starts_with(relname, 'staged_')
      and not pg_has_role(relowner, current_user, 'member');
  end if;

  if obj_description(to_regclass('pg_temp.staged_parts'), 'pg_class') = shape then
    return;
  end if;

  set local client_min_messages = warning;
  foreach raw_table in array array[
    'blocks', 'transactions', 'receipts', 'logs', 'traces', 'withdrawals', 'uncles', 'state_diffs'
  ] loop
    execute format(
      'drop table if exists pg_temp.%1$I;
       create temporary table %1$I on commit delete rows as table evm.%2$I with no data',
      'staged_' || raw_table, raw_table);
  end loop;

  -- Which parts of which blocks the node answered, so that an empty answer differs from none.
  drop table if exists pg_temp.staged_parts;
  create temporary table staged_parts (
    block_number bigint, part text, block_hash bytea, dialect text
  ) on commit delete rows;

  -- The transactions whose includes are stored. tx_index is NULL for a match that has none.
  drop table if exists pg_temp.staged_matches;
  create temporary table staged_matches (
    includes text[], block_number bigint, tx_index bigint
  ) on commit delete rows;

  -- What the blocks hold that are searched for the mempool's transactions.
  drop table if exists pg_temp.staged_mined;
  create temporary table staged_mined (
    block_number bigint, tx_hash bytea, from_address bytea, nonce numeric
  ) on commit delete rows;

  execute format('comment on table pg_temp.staged_parts is %L', shape);
end;
$$;

comment on function evm_private.open_staging is
  'Gives the session its staging tables: the shapes of the raw tables in evm, with no constraints.';
