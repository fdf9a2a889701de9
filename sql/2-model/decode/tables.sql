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

create or replace function evm_private.create_decoded_table(decoder evm_private.decoders)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  relation constant text := format('evm_decoded.%I', decoder.table_name);
  has_blocks constant boolean := decoder.columns @> '[{"name": "block_number"}]';
  described record;
  indexed text;
  index_name text;
  renamed regclass;
begin
  select
    string_agg(
      concat(quote_ident(name), ' ', type, case when is_required then ' not null' end),
      ', ' order by position) as columns,
    string_agg(quote_ident(name), ', ' order by position) filter (where is_key) as key,
    string_agg(format('comment on column %s.%I is %L;', relation, name, parameter), '')
      filter (where parameter is not null) as comments
  into described
  from evm_private.decoded_columns
  where table_name = decoder.table_name;

  execute format(
    'create table %s (%s, primary key (%s)) %s',
    relation, described.columns, described.key,
    case when has_blocks and evm_private.partition_size() is not null
      then 'partition by range (chain_id, block_number)' end);
  perform evm_private.set_privileges(relation::regclass);
  -- The key begins with chain_id, which queries seldom name. These two indexes are small, because
  -- the rows of a block share one entry.
  for indexed in select unnest('{block_number,block_time}'::text[]) where has_blocks loop
    index_name := evm_private.index_name(relation::regclass, indexed);
    -- A table that was renamed has kept the names of its indexes.
    select indrelid into renamed from pg_index
    where indexrelid = to_regclass(format('evm_decoded.%I', index_name));
    if found then
      execute format('alter index evm_decoded.%I rename to %I',
        index_name, evm_private.index_name(renamed, indexed));
    end if;
    execute format('create index %I on %s (%s)', index_name, relation, indexed);
  end loop;

  execute format('comment on table %s is %L; %s', relation,
    format('%s, decoded for subscription %s.', decoder.signature, decoder.subscription),
    described.comments);
end;
$$;

create or replace function evm_private.respell_table(table_name text)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  relation constant regclass := format('evm_decoded.%I', table_name);
  changes text;
  detail text;
begin
  select string_agg(
    format('alter %I type %s using %s', name, type, case when type = base_type
      then format('evm_private.as_bytes(%I)', name)
      else (evm_private.spelled(quote_ident(name), base_type, true)).value end),
    ', ')
  into changes
  from evm_private.decoded_columns as wanted
  join pg_attribute on (attrelid, attname) = (relation, wanted.name)
  where wanted.table_name = respell_table.table_name and base_type like 'bytea%'
    and format_type(atttypid, null)
      = case when type = base_type then replace(base_type, 'bytea', 'text') else base_type end;
  if changes is null then
    return;
  end if;

  begin
    execute format('alter table %s %s', relation, changes);
  exception when feature_not_supported or syntax_error_or_access_rule_violation then
    get stacked diagnostics detail = pg_exception_detail;
    raise exception 'hex cannot be switched, because something of yours relies on the types of %',
      relation
      using
        errcode = 'dependent_objects_still_exist',
        detail = concat_ws(': ', sqlerrm, nullif(detail, '')),
        hint = 'Drop it, switch hex, and make it again.';
  end;
end;
$$;

comment on function evm_private.respell_table is
  'Converts a decoded table in place, to bytes or to hex as its subscription now says.';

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
  lost text;
  first_block bigint;
begin
  if exists (select from evm.handlers as handler where $1 = any (handler.subscriptions)) then
    for lost in select name from unnest(dropped) as name loop
      first_block := 0;
      if to_regclass(format('evm_decoded.%I', lost)) is not null then
        execute format('select min(block_number) from evm_decoded.%I', lost) into first_block;
      end if;
      perform evm_private.note_change(subscription, first_block, 'lost the rows of table ' || lost);
    end loop;
  end if;

  perform evm_private.drop_relations(subscription, dropped);
  if cardinality(dropped) > 0 then
    delete from evm.decode_failures as failure where failure.table_name = any (dropped);
    perform evm_private.sweep_later(subscription);
  end if;

  delete from evm_private.decoders as existing
  where existing.subscription = define_decoders.subscription;
  perform evm_private.require_free_name(wanted.subscription, wanted.table_name)
  from unnest(decoders) as wanted
  where wanted.table_name <> all (kept);
  insert into evm_private.decoders select * from unnest(decoders);

  perform case when wanted.table_name = any (kept)
    then evm_private.respell_table(wanted.table_name)
    else evm_private.create_decoded_table(wanted) end
  from unnest(decoders) as wanted;
end;
$$;

comment on function evm_private.define_decoders is
  'Makes these the subscription''s decoders, creating and dropping tables to suit.';

create or replace function evm_private.delete_decoded(
  subscription text, condition text, spares_members boolean default false
)
returns bigint
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  table_name text;
  is_spared text;
  first_block bigint;
  earliest bigint;
begin
  for table_name, is_spared in
    select decoder.table_name, case when spares_members
      then evm_private.decoded_member_sql(matcher, decoder.table_name) else 'false' end
    from evm_private.decoders as decoder
    join evm_private.matchers as matcher using (subscription)
    where decoder.subscription = delete_decoded.subscription
  loop
    continue when to_regclass(format('evm_decoded.%I', table_name)) is null;
    execute format(
      'with gone as (
         delete from evm_decoded.%I as source where %s and not %s returning block_number)
       select min(block_number) from gone',
      table_name, condition, is_spared)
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

create or replace function evm_private.decoded_rows_sql(subscription text, select_list text)
returns text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select string_agg(format('select %s from %s', select_list, relation), ' union all ')
  from evm_private.decoders as decoder
  cross join to_regclass(format('evm_decoded.%I', decoder.table_name)) as relation
  where decoder.subscription = decoded_rows_sql.subscription and relation is not null;
$$;

comment on function evm_private.decoded_rows_sql is
  'A query for these columns of all the subscription''s decoded tables. NULL if none exists.';
