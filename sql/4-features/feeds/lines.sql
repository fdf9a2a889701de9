create or replace function evm_private.line_format(
  subscription text, table_name text, relation regclass, names text[],
  out template text, out line text, out place text
)
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  present text[];
begin
  with field as (
    select
      attname::text as name,
      attnum = any (key.indkey) as is_key,
      -- Arguments 1 to 5 of a template are the position, action, chain, block and its own id.
      format('%%%s$s', case attname when 'chain_id' then 3 when 'block_number' then 4
        else 5 + count(*) filter (where is_kept) over (order by attnum) end) as slot,
      case when attnotnull then spelled.opening || '%s' || spelled.closing else '%s' end as frame,
      case when is_kept then format(
        case when attnotnull then '%2$s' else 'coalesce(%1$L || %2$s::text || %3$L, ''null'')' end,
        spelled.opening, format(spelled.value, attname), spelled.closing) end as value,
      attnum
    from pg_attribute
    join pg_index as key on key.indrelid = attrelid and key.indisprimary
    cross join format_type(atttypid, null) as type
    cross join lateral (select attname not in ('chain_id', 'block_number')) as kept (is_kept)
    cross join lateral (
      select opening, value, left(opening, 1) as closing
      from (
        values
          (1, type = 'bytea', '"0x', 'encode(%I, ''hex'')'),
          (2, type = 'text' and attcollation = 'evm.caseless'::regcollation,
           '"0x', 'substr(%I, 3)'),
          (3, type = 'integer'
            or type = 'bigint' and attname in ('chain_id', 'block_number', 'tx_index', 'log_index')
              -- A call's argument may be named log_index, and be of any size.
              and (attname <> 'log_index' or names is null or attnum = any (key.indkey)),
           '', '%I'),
          (4, type in ('bigint', 'numeric'), '"', '%I'),
          (5, type in ('bigint[]', 'numeric[]'), '', 'to_jsonb(%I::text[])'),
          (6, type = 'bytea[]', '', 'to_jsonb(evm_private.hex_list(%I))'),
          (7, type in ('timestamp with time zone', 'integer[]'), '', 'to_json(%I)'),
          (8, true, '', 'to_jsonb(%I)')
      ) as rule (rank, applies, opening, value)
      where applies
      order by rank
      limit 1
    ) as spelled
    where attrelid = relation and attnum > 0 and not attisdropped
      and coalesce(attname = any (names), true)
  )
  select
    concat(
      '{"position":%1$s,"action":"%2$s","key":"', table_name, ':',
      string_agg(slot, ':' order by attnum) filter (where is_key),
      '","subscription":"', subscription, '","table_name":"', table_name,
      '","chain_id":%3$s,"block_number":%4$s,"data":{',
      string_agg(
        replace(to_json(name)::text, '%', '%%') || ':' || format(frame, slot), ',' order by attnum),
      '}}'),
    -- A function takes at most 100 arguments.
    (select string_agg(part, ', ' order by number)
     from (
       select attnum / 80, case when attnum / 80 = 0 then string_agg(value, ', ' order by attnum)
         else format('concat_ws(chr(9), %s)', string_agg(value, ', ' order by attnum)) end
       from field
       group by attnum / 80
     ) as parts (number, part)),
    array_agg(name) filter (where is_key or name = 'tx_index')
  into template, line, present
  from field;

  place := format('%s::bigint, %s, %s::bigint, %s::integer[]',
    case
      -- Rewards and withdrawals follow a block's transactions, and its header leads them.
      when 'tx_index' = any (present) then 'coalesce(tx_index, evm_private.highest_block())'
      when relation = 'evm.blocks'::regclass then '(-1)'
      else 'evm_private.highest_block()'
    end,
    case
      when 'diff_index' = any (present) then 3
      when 'log_index' = any (present) then 2
      when present && '{trace_index,trace_address}' then 1
      else 0
    end,
    coalesce((
      select item from unnest(present) as item
      where item ~ '^((diff|log|trace|withdrawal|uncle)_index|diff_key)$'), '0'),
    case
      when 'batch_index' = any (present) then 'array[batch_index]'
      when 'trace_address' = any (present) then 'trace_address'
      else 'null'
    end);
end;
$$;

comment on function evm_private.line_format is
  'How a feed keeps the rows of a table, of which it takes these columns (NULL: all). `line` is '
  'SQL for a row''s values, and `template` the format string that makes an event of them. `place` '
  'is SQL for four values that sort the rows of any tables within a block. Bytes and hex give the '
  'same line and template.';

create or replace function evm_private.template_id(feed text, subscription text, template text)
returns integer
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  known integer;
begin
  select id into known from evm_private.feed_templates as kept
  where (kept.feed, kept.template) = ($1, $3);
  if not found then
    insert into evm_private.feed_templates (feed, id, subscription, template)
    select $1, coalesce(max(id), 0) + 1, $2, $3 from evm_private.feed_templates as kept
    where kept.feed = $1
    returning id into known;
  end if;
  return known;
end;
$$;

comment on function evm_private.template_id is
  'The id of a template, which is added if the feed lacks it. Hold the feed''s lock.';

create or replace view evm_private.feed_sources as
select
  config.name as feed,
  matcher.chain_id,
  matcher.subscription,
  coalesce(decoder.table_name, matcher.subscription) as table_name,
  -- Not the subscription's view, which a user may have dropped or locked.
  case when decoder.table_name is null then format('evm.%I', dataset.table_name)
    else format('evm_decoded.%I', decoder.table_name) end as relation,
  case when decoder.table_name is null then matcher.predicate else 'true' end as predicate,
  nullif(array(select item ->> 'name' from jsonb_array_elements(decoder.columns) as item), '{}')
    as columns,
  progress.covered * evm_private.blocks_between(config.from_block, null) as covered,
  (progress.wanted - progress.covered) * evm_private.blocks_between(config.from_block, null)
    as awaited
from evm.feeds as config
join evm_private.matchers as matcher on matcher.subscription = any (config.subscriptions)
join evm_private.progress as progress using (subscription)
join evm_private.datasets as dataset on dataset.name = matcher.root
left join evm_private.decoders as decoder using (subscription);

comment on view evm_private.feed_sources is
  'The tables whose rows each feed carries. In `covered` blocks they are what the feed must hold. '
  'In `awaited` ones they have yet to be made or redone, so what the feed holds there stays.';

create or replace function evm_private.fresh_lines(
  sources evm_private.feed_sources[], chain_id bigint, blocks int8multirange
)
returns table (block_number bigint, lines text[])
language plpgsql
set search_path = pg_catalog, pg_temp
set timezone = 'UTC'
as $$
declare
  selects constant text := (
    select string_agg(
      format(
        'select block_number, %s, %s, concat_ws(chr(9), %s, %s) collate "C" from %s as source
         where chain_id = $1 and block_number >= $2 and block_number < $3
           and block_number <@ %L::int8multirange and %s',
        shape.place, id, id, shape.line, relation, source.covered * blocks, source.predicate),
      ' union all ')
    from (select * from unnest(sources) where covered && blocks order by table_name) as source
    cross join evm_private.line_format(subscription, table_name, relation::regclass, columns)
      as shape
    cross join evm_private.template_id(feed, subscription, shape.template) as id);
begin
  if selects is not null then
    return query execute format(
      'select block_number, array_agg(line order by tx_index, stage, item, part, id)
       from (%s) as fresh (block_number, tx_index, stage, item, part, id, line)
       group by block_number',
      selects)
    using chain_id, lower(blocks), upper(blocks);
  end if;
end;
$$;

comment on function evm_private.fresh_lines is
  'The rows that these tables of a feed have now in these blocks, as lines in chain order.';
