create or replace function evm_private.sweep_later(subscription text)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  update evm_private.progress as progress
  set sweep_due = true
  where progress.subscription = sweep_later.subscription
    and progress.subscription in (select factory.subscription from evm.factories as factory);
$$;

comment on function evm_private.sweep_later is
  'Notes that a subscription lost decoded rows. If it is a factory, a sweep job will then remove '
  'the children whose events are gone. That is an edit of the children''s subscriptions, which a '
  'landing cannot make.';

create or replace function evm_private.common_columns(dataset text)
returns jsonb
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select jsonb_agg(
    jsonb_build_object(
      'name', name, 'type', type, 'key', is_key,
      'value', coalesce(value, format('source.%I', name)))
    order by position)
  from (
    values
      (1, 'chain_id', 'bigint', true, null, null::text[]),
      (2, 'block_number', 'bigint', true, null, null),
      (3, 'block_time', 'timestamptz not null', false, null, null),
      (4, 'tx_index', 'bigint', dataset = 'transactions', null, null),
      (5, 'log_index', 'bigint', true, null, '{logs}'),
      (6, 'log_fingerprint', 'integer', true, null, '{logs}'),
      (7, 'trace_index', 'integer', true, null, '{traces}'),
      (8, 'tx_hash', 'bytea', false, null, null),
      (9, 'address', 'bytea', false, null, '{logs}'),
      (10, 'trace_address', 'integer[]', false, null, '{traces}'),
      (10, 'trace_address', 'integer[]', false, '''{}''::integer[]', '{transactions}'),
      (11, 'from_address', 'bytea', false, null, '{transactions,traces}'),
      (12, 'to_address', 'bytea', false, null, '{transactions,traces}'),
      (13, 'call_value', 'numeric', false, 'source.value', '{transactions,traces}'),
      (14, 'success', 'boolean', false, 'not source.reverted', '{traces}'),
      (14, 'success', 'boolean', false,
       '(select receipt.success from evm.receipts as receipt
         where (receipt.chain_id, receipt.block_number, receipt.tx_index)
             = (source.chain_id, source.block_number, source.tx_index))', '{transactions}')
  ) as common (position, name, type, is_key, value, datasets)
  where datasets is null or dataset = any (datasets);
$$;

comment on function evm_private.common_columns is
  'The columns that a decoded table has before its parameters.';

create or replace function evm_private.column_shape(columns jsonb)
returns text
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select string_agg(format('%I %s', item ->> 'name', item ->> 'type'), ', ' order by position)
  from jsonb_array_elements(columns) with ordinality as listed (item, position);
$$;

create or replace function evm_private.create_decoded_table(decoder evm_private.decoders)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  relation constant text := format('evm_decoded.%I', decoder.table_name);
begin
  perform evm_private.require_free_name(decoder.subscription, decoder.table_name);
  execute format(
    'create table %s (%s, primary key (%s)) %s',
    relation,
    evm_private.column_shape(decoder.columns),
    (select string_agg(format('%I', item ->> 'name'), ', ' order by position)
     from jsonb_array_elements(decoder.columns) with ordinality as listed (item, position)
     where (item -> 'key')::boolean),
    case when evm_private.partition_size() is not null
      and decoder.columns @> '[{"name": "block_number"}]'
      then 'partition by range (chain_id, block_number)' end);
  perform evm_private.set_privileges(relation::regclass);

  execute format('comment on table %s is %L;', relation,
    format('%s, decoded for subscription %s.', decoder.signature, decoder.subscription))
  || coalesce((
    select string_agg(format('comment on column %s.%I is %L;', relation, item ->> 'name',
      concat_ws(' ', item ->> 'abi_type', nullif(item ->> 'abi_name', ''))), '')
    from jsonb_array_elements(decoder.columns) as item
    where item ? 'abi_type'
  ), '');
end;
$$;

create or replace function evm_private.kept_tables(
  subscription text, decoders evm_private.decoders[]
)
returns text[]
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select array(
    select existing.table_name
    from evm_private.decoders as existing
    join unnest(decoders) as wanted using (table_name)
    where existing.subscription = kept_tables.subscription
      and evm_private.column_shape(existing.columns) = evm_private.column_shape(wanted.columns)
      and to_regclass(format('evm_decoded.%I', existing.table_name)) is not null
  );
$$;

comment on function evm_private.kept_tables is
  'The subscription''s decoded tables that exist and would have the same name and columns under '
  'these decoders. An edit keeps them, and with them whatever users built on them.';

create or replace function evm_private.define_decoders(
  subscription text, decoders evm_private.decoders[]
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  kept constant text[] := evm_private.kept_tables(subscription, decoders);
  dropped constant text[] := array(
    select existing.table_name
    from evm_private.decoders as existing
    where existing.subscription = define_decoders.subscription and existing.table_name <> all (kept)
  );
begin
  perform evm_private.drop_relations(subscription, dropped);
  if cardinality(dropped) > 0 then
    delete from evm.decode_failures as failure where failure.table_name = any (dropped);
    perform evm_private.sweep_later(subscription);
  end if;

  perform evm_private.create_decoded_table(wanted)
  from unnest(decoders) as wanted
  where wanted.table_name <> all (kept);

  delete from evm_private.decoders as existing
  where existing.subscription = define_decoders.subscription;
  insert into evm_private.decoders select * from unnest(decoders);
end;
$$;

comment on function evm_private.define_decoders is
  'Makes these the subscription''s decoders, creating and dropping tables to suit.';

create or replace function evm_private.delete_decoded(subscription text, condition text)
returns bigint
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  table_name text;
  first_block bigint;
  earliest bigint;
begin
  for table_name in
    select decoder.table_name
    from evm_private.decoders as decoder
    where decoder.subscription = delete_decoded.subscription
  loop
    continue when to_regclass(format('evm_decoded.%I', table_name)) is null;
    execute format(
      'with gone as (delete from evm_decoded.%I as source where %s returning block_number)
       select min(block_number) from gone',
      table_name, condition)
    into first_block;
    earliest := least(earliest, first_block);
  end loop;

  if earliest is not null then
    perform evm_private.sweep_later(subscription);
  end if;
  return earliest;
end;
$$;

comment on function evm_private.delete_decoded is
  'Deletes the rows that meet a condition on a row called source from those of the '
  'subscription''s decoded tables that exist. Returns the lowest block that lost a row, or NULL '
  'if none did.';
