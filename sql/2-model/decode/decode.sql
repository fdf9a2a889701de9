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

create or replace function evm_private.decoding_source(root text, is_staged boolean)
returns text
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select case
    when root <> 'transactions'
      then case when is_staged then 'pg_temp.staged_' else 'evm.' end || root
    -- Staging has no index, so there a join must stand in for the probe.
    when is_staged then '(
      select tx.*, receipt.success from pg_temp.staged_transactions as tx
      full join pg_temp.staged_receipts as receipt using (block_number, tx_index) offset 0)'
    else '(
      select tx.*, (
        select receipt.success from evm.receipts as receipt
        where (receipt.chain_id, receipt.block_number, receipt.tx_index)
            = (tx.chain_id, tx.block_number, tx.tx_index))
      from evm.transactions as tx)'
  end;
$$;

comment on function evm_private.decoding_source is
  'SQL for the stored or the staged rows of a dataset, with all that decoding reads of them.';

create or replace function evm_private.decoder_queries(
  subscription text, only_blocks bigint[], blocks int8multirange default null,
  is_staged boolean default false
)
returns table (target text, columns text, identity text, fresh_rows text, failures text)
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
#variable_conflict use_column
begin
  return query
  select
    format('evm_decoded.%I', decoder.table_name),
    listed.names,
    listed.identity,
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
      string_agg(quote_ident(name), ', ' order by position) as names,
      string_agg(value, ', ' order by position) as expressions,
      string_agg(quote_ident(name), ', ' order by position) filter (where case matcher.root
        when 'logs' then name not in ('tx_index', 'log_index', 'log_fingerprint') else is_key end
      ) as identity
    from evm_private.decoded_columns
    where table_name = decoder.table_name
  ) as listed
  cross join lateral (
    select format(
      'from %s as source
       where source.chain_id = $1 and source.block_number >= $2 and source.block_number < $3
         and %s and (%s) and %s and (%s) and %s',
      evm_private.decoding_source(matcher.root, is_staged),
      evm_private.only_blocks_sql(only_blocks), decoder.matches,
      evm_private.filter_sql(
        matcher.filter - '{entries,arguments,watchlist}'::text[], dataset.filters),
      coalesce(decoder.condition, 'true'), evm_private.membership_sql(matcher, blocks)) as sql
  ) as matching
  where decoder.subscription = decoder_queries.subscription
  order by decoder.table_name;
end;
$$;

comment on function evm_private.decoder_queries is
  'For each of a subscription''s decoded tables, the query that decodes its rows from stored or '
  'staged ones, and the query for its rows of evm.decode_failures. Both take the parameters of '
  'write_rows. `identity` lists the columns that tell a row under any numbering. `only_blocks` '
  'narrows the queries unless it is NULL. `blocks`, if known, allows a cheaper watchlist test.';

create or replace function evm_private.decode_range(
  subscription text, chain_id bigint, blocks int8range, only_blocks bigint[], is_staged boolean,
  only_adds boolean, out inserted bigint, out deleted bigint
)
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  scope constant text := case when not only_adds then evm_private.only_blocks_sql(only_blocks) end;
  reads constant jsonb := (
    select matcher.filter -> 'reads' from evm_private.matchers as matcher
    where matcher.subscription = $1);
  query record;
  written record;
  failures text[];
begin
  if reads is not null then
    -- The matches that it follows may have gone from blocks that it had covered.
    select * into inserted, deleted
    from evm_private.write_reads(subscription, chain_id, blocks, only_adds and not reads ? 'after');
    return;
  end if;

  inserted := 0;
  deleted := 0;
  perform set_config('pg_evm.saw_misfit', 'off', true);
  for query in
    select *
    from evm_private.decoder_queries(subscription, only_blocks, int8multirange(blocks), is_staged)
  loop
    select * into written
    from evm_private.write_rows(
      query.target::regclass, query.columns,
      case when not only_adds then query.fresh_rows else format(
        'select * from (%1$s) as fresh (%2$s)
         where (%4$s) not in (
           select %4$s from %3$s where chain_id = $1 and block_number = fresh.block_number)',
        query.fresh_rows, query.columns, query.target, query.identity) end,
      chain_id, blocks, scope);
    inserted := inserted + written.inserted;
    deleted := deleted + written.deleted;
    failures := failures || query.failures;
  end loop;

  perform evm_private.write_rows(
    'evm.decode_failures', columns,
    format('select * from (%s) as failure (%s)', array_to_string(failures, ' union all '), columns),
    chain_id, blocks, format('source.subscription = %L and ', subscription) || scope)
  from evm_private.all_columns('evm.decode_failures') as columns
  where failures is not null and (current_setting('pg_evm.saw_misfit')::boolean or exists (
    select from evm.decode_failures as failure
    where failure.chain_id = decode_range.chain_id
      and failure.block_number >= lower(blocks) and failure.block_number < upper(blocks)
      and failure.subscription = decode_range.subscription));
end;
$$;

comment on function evm_private.decode_range is
  'Decodes the stored or the staged rows of a range that a subscription matches. Its decoded '
  'tables and its decode failures then hold exactly those there, or with `only_adds` those too. '
  '`only_blocks` narrows the range unless it is NULL. Claim the range first.';

create or replace function evm_private.staged_blocks_of(demand evm_private.demand)
returns int8multirange
language sql
immutable
as $$
  select demand.fetched operator(pg_catalog.+) demand.reloaded
    operator(pg_catalog.+) demand.reloaded_matches;
$$;

comment on function evm_private.staged_blocks_of is
  'The blocks of a demand whose rows pass through staging, whether fetched or reloaded.';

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
    select log.address from evm.logs as log
    where log.chain_id = decode_demands.chain_id
      and log.block_number >= lower(blocks) and log.block_number < upper(blocks)
    union
    select address from pg_temp.staged_logs) end;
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
      progress.covered,
      coalesce(demand.blocks, '{}') + again.blocks - staged.blocks as stored,
      staged.blocks as staged,
      case when demand.catches_up and demand.blocks = demand.fetched and matcher.root = 'logs'
        and matcher.store_raw and isempty(decode_demands.stale)
        then array(select distinct block_number from pg_temp.staged_logs) end as only_blocks
    from evm_private.matchers as matcher
    join evm_private.progress as progress using (subscription)
    left join unnest(demands) as demand using (subscription)
    -- A reindex may have changed rows that other subscriptions have decoded.
    cross join lateral (
      select case when matcher.store_raw then progress.covered * decode_demands.stale else '{}' end
    ) as again (blocks)
    cross join lateral (
      select case when matcher.store_raw then '{}' else evm_private.staged_blocks_of(demand) end
    ) as staged (blocks)
    where matcher.chain_id = decode_demands.chain_id
      and matcher.subscription in (select decoder.subscription from evm_private.decoders as decoder)
      and (not isempty(again.blocks)
        or demand.blocks && progress.dirty
        or demand.blocks is not null
          and (matcher.root <> 'logs' or coalesce(matcher.addresses && emitters, true)))
    order by matcher.subscription
  loop
    -- Users' triggers run here. One that raises must stop its own subscription alone.
    begin
      select sum(piece_written.inserted) as inserted, sum(piece_written.deleted) as deleted
      into written
      from (
        values
          (todo.stored, false, false),
          (todo.staged - todo.covered, true, false),
          -- A catch-up stages the rows of new members alone.
          (todo.staged * todo.covered, true, true)
      ) as way (blocks, is_staged, only_adds)
      cross join unnest(way.blocks) as piece
      cross join evm_private.decode_range(
        todo.subscription, chain_id, piece, todo.only_blocks, way.is_staged, way.only_adds
      ) as piece_written;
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
  'covers them from stored rows. Returns the rows `inserted`, the subscriptions that lost rows '
  '(`shrunk`), those that `failed` and so wrote nothing, and the last `error`. Claim the range.';
