create or replace function evm_private.key_columns(target regclass, prefix text default '')
returns text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select string_agg(prefix || quote_ident(attribute.attname), ', ' order by attribute.attnum)
  from pg_index as key
  join pg_attribute as attribute
    on attribute.attrelid = key.indrelid and attribute.attnum = any (key.indkey)
  where key.indrelid = target and key.indisprimary;
$$;

comment on function evm_private.key_columns is
  'The primary key''s columns as a SQL list, each after the prefix. NULL if the table has no key.';

create or replace function evm_private.all_columns(target regclass)
returns text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select string_agg(quote_ident(attname), ', ' order by attnum)
  from pg_attribute
  where attrelid = target and attnum > 0 and not attisdropped;
$$;

create or replace function evm_private.write_rows(
  target regclass,
  columns text,
  fresh_rows text,
  chain_id bigint,
  blocks int8range,
  replaces text,
  out inserted bigint,
  out deleted bigint
)
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  in_range constant text := 'chain_id = $1 and block_number >= $2 and block_number < $3';
  stored_rows constant text :=
    format('select %s from %s as source where %s', columns, target, in_range);
  -- Up to so many stored keys are cheaper to hash than a conflict check of each row.
  most_hashed constant integer := 10000;
  stored_count integer;
  statement text;
begin
  deleted := 0;
  execute format(
    'select count(*) from (select from %s where %s order by block_number limit $4) as stored',
    target, in_range)
  into stored_count
  using chain_id, lower(blocks), upper(blocks),
    case when replaces is null then most_hashed else 1 end;

  -- The range is claimed, so no row can appear in it meanwhile.
  if stored_count = 0 then
    statement := fresh_rows;
  elsif replaces is null and stored_count < most_hashed then
    statement := format(
      'select * from (%1$s) as source
       where not exists (
         select from %2$s as stored where %3$s and (%4$s) = (%5$s))',
      fresh_rows, target, in_range, evm_private.key_columns(target),
      evm_private.key_columns(target, 'source.'));
  elsif replaces is null then
    statement := format(
      '%s on conflict (%s) do nothing', fresh_rows, evm_private.key_columns(target));
  else
    execute format(
      'with fresh (%1$s) as materialized (%2$s)
       delete from %3$s
       where %4$s and (%5$s) in (
         select %5$s from (%6$s and (%7$s) except table fresh) as unwanted
         union all
         select %5$s from (table fresh except %6$s) as changed)',
      columns, fresh_rows, target, in_range, evm_private.key_columns(target), stored_rows, replaces)
    using chain_id, lower(blocks), upper(blocks);
    get diagnostics deleted = row_count;
    statement := format('(%s) except %s order by 1, 2', fresh_rows, stored_rows);
  end if;

  execute format('insert into %s (%s) %s', target, columns, statement)
  using chain_id, lower(blocks), upper(blocks);
  get diagnostics inserted = row_count;
end;
$$;

comment on function evm_private.write_rows is
  'Inserts the rows of the query `fresh_rows` that a table lacks, and leaves those that it has '
  'untouched. In the query, $1 is the chain, $2 the first block and $3 the block after the last, '
  'and the columns must have the table''s names. `replaces` is a condition on a row called source: '
  'stored rows that meet it and are not in the query are deleted, and so are rows whose values '
  'changed. If it is NULL, nothing is deleted. Claim the range first.';
