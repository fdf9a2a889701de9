create or replace function evm_private.moments_sql(matcher evm_private.matchers, call jsonb)
returns text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select case when after is null then format(
    'select block_number, null::timestamptz, null::bytea, %2$L::jsonb
     from unnest($2) as piece,
       generate_series((lower(piece) + %1$s - 1) / %1$s * %1$s, upper(piece) - 1, %1$s)
         as block_number',
    (matcher.filter #> '{reads,every_blocks}')::bigint, call -> 'arguments')
  else (
    select string_agg(format(
      'select distinct block_number, block_time, %s, jsonb_build_array(%s) from %s as source
       where chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
         and block_number <@ $2 and %s and %s',
      case when matcher.filter ?| '{address,watchlist}' then 'null::bytea'
        else format('evm_private.as_bytes(%I)', evm_private.emitter_column(after)) end,
      passed.values, source.relation, passed.are_present, source.predicate), ' union ')
    from evm_private.row_sources(after) as source
    cross join lateral (
      select
        string_agg(case
          when name is null then format('%L::jsonb', value)
          when atttypid = 'bytea'::regtype then format('evm.hex(%I)', name)
          when atttypid = 'bytea[]'::regtype then format('evm_private.hex_list(%I)', name)
          else quote_ident(name)
        end, ', ' order by place) as values,
        coalesce(string_agg(quote_ident(name) || ' is not null', ' and '), 'true') as are_present,
        count(name) = count(attname) as has_all
      from jsonb_array_elements(call -> 'arguments') with ordinality as listed (value, place)
      cross join evm_private.column_named_by(value) as name
      left join pg_attribute on (attrelid, attname) = (source.relation, name) and attnum > 0
    ) as passed
    where passed.has_all)
  end
  from (select matcher.filter #>> '{reads,after}') as reads (after);
$$;

comment on function evm_private.moments_sql is
  'A query for the blocks at which one function is called, with their time and the match''s '
  'contract if known, and the arguments. $1 is the chain and $2 the blocks. NULL if none.';

create or replace function evm_private.wanted_calls(
  demand evm_private.demand, blocks int8multirange
)
returns table (
  table_name text, block_number bigint, block_time timestamptz, address bytea, input bytea,
  is_view boolean, is_answered boolean
)
language plpgsql
stable
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
set jit = off
as $$
declare
  matcher evm_private.matchers;
  called record;
begin
  select * into matcher from evm_private.matchers where subscription = demand.subscription;
  for called in
    select key as table_name, value -> 'entry' as entry, moments
    from jsonb_each(matcher.filter #> '{reads,calls}')
    cross join evm_private.moments_sql(matcher, value) as moments
    where moments is not null and not isempty(blocks)
      -- The landing says what to do about a table that was dropped.
      and to_regclass(format('evm_decoded.%I', key)) is not null
  loop
    return query execute format(
      $sql$
        with moment (block_number, block_time, emitter, arguments) as materialized (%s),
        encoded as materialized (
          select arguments, evm_private.encode_parsed_call($3, arguments) as input
          from (select distinct arguments from moment) as different
        ),
        wanted as (
          select distinct
            block_number, block_time, coalesce(target.address, emitter) as address, input
          from moment
          join encoded using (arguments)
          join (%s) as target (address, from_block) on block_number >= target.from_block
        )
        select %3$L, wanted.*, ($3 -> 'is_view')::boolean, answered.block_number is not null
        from wanted
        left join (
          select block_number, evm_private.as_bytes(address) as address,
                 evm_private.as_bytes(input_hash) as input_hash
          from evm_decoded.%3$I
          where chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
            and not block_number <@ $5
        ) as answered
          on (answered.block_number, answered.address, answered.input_hash)
            = (wanted.block_number, wanted.address, sha256(wanted.input))
        where wanted.address is not null
      $sql$,
      called.moments,
      case
        when matcher.watchlist is not null then format(
          'select address_bytes, coalesce(from_block, 0) from evm.watchlist_addresses
           where watchlist = %L and ($4 is null or address_bytes = any ($4))', matcher.watchlist)
        when matcher.addresses is not null then 'select unnest($4), 0'
        else 'select null::bytea, 0'
      end,
      called.table_name)
    using matcher.chain_id, blocks, called.entry,
      coalesce(matcher.addresses, case when demand.catches_up and matcher.filter #> '{reads,after}'
        is null then evm_private.newcomers(demand.subscription, blocks) end),
      (select stale from evm_private.progress where subscription = demand.subscription);
  end loop;
end;
$$;

comment on function evm_private.wanted_calls is
  'The calls that a demand for reads wants in these blocks, each once for each of its tables, and '
  'whether that table has the answer already.';

create or replace function evm_private.reads_limit(demands evm_private.demand[], blocks int8range)
returns bigint
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select min(coalesce(
    lower(demand.blocks)
      + least(moments, 500) * (matcher.filter #> '{reads,every_blocks}')::numeric,
    (select min(evm_private.overflow_block(
       relation::text, matcher.chain_id, $2, least(moments, 5000)))
     from evm_private.row_sources(matcher.filter #>> '{reads,after}'))))::bigint
  from unnest(demands) as demand
  join evm_private.matchers as matcher using (subscription)
  cross join lateral (
    select 10000 / count(*) / greatest(cardinality(matcher.addresses), 1, (
      select count(*) from (
        select from evm.watchlist_addresses as member
        where member.watchlist = matcher.watchlist and coalesce(from_block, 0) < upper($2)
        limit 10000) as listed))
    from jsonb_object_keys(matcher.filter #> '{reads,calls}')
    having count(*) > 0
  ) as allowed (moments)
  where matcher.root = 'reads';
$$;

comment on function evm_private.reads_limit is
  'The block at which a job must stop so that it wants only about 10,000 calls for each demand. '
  'NULL if nothing bounds it.';

create or replace function evm_private.read_steps(chain_id bigint, calls evm_private.call[])
returns jsonb
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select coalesce(jsonb_agg(jsonb_build_object(
    'kind', 'reads', 'from', block_number, 'to', block_number, 'calls', listed,
    'time', extract(epoch from block_time),
    'is_final', block_number <= state.finalized_block,
    'hash', case when block_number > state.finalized_block then (
      select evm.hex(recent.hash) from evm_private.recent_blocks as recent
      where (recent.chain_id, recent.block_number) = ($1, by_block.block_number)) end)), '[]')
  from (
    select block_number, min(block_time) as block_time,
           jsonb_agg(jsonb_build_array(evm.hex(address), evm.hex(input), is_view)) as listed
    from (
      select block_number, min(block_time) as block_time, address, input, every(is_view) as is_view
      from unnest(calls)
      group by block_number, address, input
    ) as once
    group by block_number
  ) as by_block
  join evm_private.chain_state as state on state.chain_id = $1;
$$;

comment on function evm_private.read_steps is
  'A step for each block of these calls, with each call once however many subscriptions want it.';
