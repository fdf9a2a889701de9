create or replace function evm_private.item_column(table_name text)
returns text
language sql
stable
as $$
  select case table_name
    when 'logs' then 'log_index'
    when 'traces' then 'trace_index'
    when 'transactions' then 'tx_index'
    else evm_private.unknown_name('decoding of table', table_name)
  end;
$$;

comment on function evm_private.item_column is
  'The column that places a log, a frame or a transaction in its block.';

create or replace function evm_private.only_blocks_sql(only_blocks bigint[])
returns text
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select case
    when only_blocks is null then 'true'
    else format('source.block_number = any (%L::bigint[])', only_blocks)
  end;
$$;

comment on function evm_private.only_blocks_sql is
  'SQL for whether the row called source is in one of these blocks. NULL allows every block.';

create or replace function evm_private.decoder_queries(
  subscription text, only_blocks bigint[], blocks int8multirange default null
)
returns table (target text, columns text, fresh_rows text, failures text)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select
    format('evm_decoded.%I', decoder.table_name),
    listed.names,
    -- A row that does not fit sets a flag, so that decode_range runs `failures` only when needed.
    format('select %s %s and (%s or set_config(%L, %L, true) is null)',
      listed.expressions, matching.sql, decoder.fits, 'pg_evm.saw_misfit', 'on'),
    format(
      'select source.chain_id, source.block_number, source.block_time, source.tx_index,
              source.%I::bigint, %s, source.tx_hash, %L::text, %L::text, source.%I, %L::text, %s
       %s and not (%s)',
      evm_private.item_column(matcher.root),
      case matcher.root
        when 'logs' then 'source.log_index, source.log_fingerprint' else 'null::bigint, 0' end,
      matcher.subscription, decoder.table_name,
      case matcher.root when 'logs' then 'address' else 'to_address' end,
      decoder.signature, decoder.problem, matching.sql, decoder.fits)
  from evm_private.decoders as decoder
  join evm_private.matchers as matcher using (subscription)
  join evm_private.datasets as dataset on dataset.name = matcher.root
  cross join lateral (
    select
      string_agg(quote_ident(item ->> 'name'), ', ' order by position) as names,
      string_agg(
        format('(%s)::%s', item ->> 'value', replace(item ->> 'type', ' not null', '')),
        ', ' order by position) as expressions
    from jsonb_array_elements(decoder.columns) with ordinality as listed (item, position)
  ) as listed
  cross join lateral (
    select format(
      'from evm.%I as source
       where source.chain_id = $1 and source.block_number >= $2 and source.block_number < $3
         and %s and (%s) and %s and (%s) and %s',
      dataset.table_name, evm_private.only_blocks_sql(only_blocks), decoder.matches,
      evm_private.filter_sql(
        matcher.filter - '{entries,arguments,watchlist}'::text[], dataset.filters),
      coalesce(decoder.condition, 'true'), evm_private.membership_sql(matcher, blocks)) as sql
  ) as matching
  where decoder.subscription = decoder_queries.subscription
  order by decoder.table_name;
$$;

comment on function evm_private.decoder_queries is
  'For each of a subscription''s decoded tables, the query that decodes its rows from stored ones, '
  'and the query for its rows of evm.decode_failures. Both take the parameters of write_rows. '
  '`only_blocks` narrows them unless it is NULL. `blocks`, if known, allows a cheaper watchlist '
  'test.';

create or replace function evm_private.decode_range(
  subscription text, chain_id bigint, blocks int8range, only_blocks bigint[],
  out inserted bigint, out deleted bigint
)
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  scope constant text := evm_private.only_blocks_sql(only_blocks);
  query record;
  written record;
  failures text[];
begin
  inserted := 0;
  deleted := 0;
  perform set_config('pg_evm.saw_misfit', 'off', true);
  for query in
    select * from evm_private.decoder_queries(subscription, only_blocks, int8multirange(blocks))
  loop
    select * into written
    from evm_private.write_rows(
      query.target::regclass, query.columns, query.fresh_rows, chain_id, blocks, scope);
    inserted := inserted + written.inserted;
    deleted := deleted + written.deleted;
    failures := failures || query.failures;
  end loop;

  perform evm_private.write_rows(
    'evm.decode_failures', evm_private.all_columns('evm.decode_failures'),
    array_to_string(failures, ' union all '), chain_id, blocks,
    format('source.subscription = %L and %s', subscription, scope))
  where failures is not null and (current_setting('pg_evm.saw_misfit')::boolean or exists (
    select from evm.decode_failures as failure
    where failure.chain_id = decode_range.chain_id
      and failure.block_number >= lower(blocks) and failure.block_number < upper(blocks)
      and failure.subscription = decode_range.subscription));
end;
$$;

comment on function evm_private.decode_range is
  'Decodes the stored rows of a range that a subscription matches. Its decoded tables and its '
  'decode failures then hold exactly those there. `only_blocks` narrows the range unless it is '
  'NULL. Claim the range first.';

create or replace function evm_private.decode_demands(
  chain_id bigint, blocks int8range, demands evm_private.demand[], stale int8multirange,
  out inserted bigint, out shrunk text[], out failed text[], out error text
)
language plpgsql
set search_path = pg_catalog, pg_temp
-- A row that a user has locked must stop its own subscription alone.
set lock_timeout = '5s'
as $$
declare
  -- With many subscriptions, most have no log in a new block, and are not worth a statement.
  emitters constant bytea[] := case when cardinality(demands) > 8 then array(
    select distinct log.address from evm.logs as log
    where log.chain_id = decode_demands.chain_id
      and log.block_number >= lower(blocks) and log.block_number < upper(blocks)) end;
  todo record;
  written record;
  hint text;
begin
  inserted := 0;
  shrunk := '{}';
  failed := '{}';
  for todo in
    select
      matcher.subscription,
      -- A reindex may have changed rows that other subscriptions have decoded.
      coalesce(demand.blocks, '{}') + progress.covered * decode_demands.stale as blocks,
      case when demand.catches_up and demand.blocks = demand.fetched and matcher.root = 'logs'
        and isempty(decode_demands.stale)
        then array(select distinct block_number from pg_temp.staged_logs) end as only_blocks
    from evm_private.matchers as matcher
    join evm_private.progress as progress using (subscription)
    left join unnest(demands) as demand using (subscription)
    where matcher.chain_id = decode_demands.chain_id
      and matcher.subscription in (select decoder.subscription from evm_private.decoders as decoder)
      and (progress.covered && decode_demands.stale
        or demand.blocks && progress.dirty
        or demand.blocks is not null
          and (matcher.root <> 'logs' or coalesce(matcher.addresses && emitters, true)))
    order by matcher.subscription
  loop
    -- Users' triggers run here. One that raises must stop its own subscription alone.
    begin
      select sum(piece_written.inserted) as inserted, sum(piece_written.deleted) as deleted
      into written
      from unnest(todo.blocks) as piece
      cross join evm_private.decode_range(todo.subscription, chain_id, piece, todo.only_blocks)
        as piece_written;
      inserted := inserted + written.inserted;
      shrunk := shrunk || array(select todo.subscription where written.deleted > 0);
    exception when others or assert_failure then
      get stacked diagnostics hint = pg_exception_hint;
      failed := failed || todo.subscription;
      error := concat_ws('. ',
        format('writing the tables of subscription %s failed: %s', todo.subscription, sqlerrm),
        nullif(hint, ''));
    end;
  end loop;
end;
$$;

comment on function evm_private.decode_demands is
  'Decodes the demands'' blocks, and decodes the stale blocks again for every subscription that '
  'covers them. Returns the rows `inserted`, the subscriptions that lost rows (`shrunk`), those '
  'that `failed` and so wrote nothing, and the last `error`. Claim the range first.';
