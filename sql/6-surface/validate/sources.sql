create or replace function evm_private.compare_rows(
  target regclass, columns text, right_rows text, wanted text, checked text,
  chain_id bigint, blocks int8range
)
returns table (block_number bigint, problem text)
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
begin
  return query execute format(
    $sql$
      with sound (%2$s) as materialized (%3$s),
      stored as materialized (
        select %2$s from %1$s where chain_id = $1 and block_number >= $2 and block_number < $3
      ),
      odd as (
        select %6$s, true as "is stored"
        from (select * from stored as source where %5$s except table sound) as surplus
        union all
        select %6$s, false
        from (select * from sound as source where %4$s except table stored) as lacking
      )
      select block_number, format('rows %%s: %%s', fault, count(*))
      from (
        select block_number, case
          when count(*) > 1 then 'that differ from their source'
          when bool_and("is stored") then 'that have no source'
          else 'missing'
        end as fault
        from odd
        group by %6$s
      ) as judged
      group by block_number, fault
    $sql$,
    target, columns, right_rows, wanted, checked, evm_private.key_columns(target))
  using chain_id, lower(blocks), upper(blocks);
end;
$$;

comment on function evm_private.compare_rows is
  'Compares a table with the query `right_rows`, and describes the differences by block. The '
  'query''s rows that meet `wanted` must be stored. The stored rows that meet `checked` must be in '
  'the query. Both are conditions on a row called source.';

create or replace function evm_private.decoded_findings(chain_id bigint, blocks int8range)
returns setof evm_private.finding
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with decoding as materialized (
    select
      progress.subscription,
      query.*,
      evm_private.demand_sql(coverage.covered, 'true') as covered,
      -- Blocks that wait to be done again may hold anything.
      'not ' || evm_private.demand_sql(
        progress.dirty + (progress.covered - coverage.covered), 'true'
      ) as checked
    from evm_private.progress as progress
    join evm_private.coverage as coverage using (subscription)
    cross join evm_private.decoder_queries(progress.subscription, null) as query
    where progress.chain_id = $1
      and subscription in (select subscription from evm_private.matchers where store_raw)
  ),
  comparison as materialized (
    select subscription, target, columns, fresh_rows, covered, checked from decoding
    union all
    select subscription, 'evm.decode_failures', evm_private.all_columns('evm.decode_failures'),
           string_agg(failures, ' union all '), covered,
           format('%s and source.subscription = %L', checked, subscription)
    from decoding
    group by subscription, covered, checked
  )
  select odd.block_number, subscription, target, 'decoded', odd.problem
  from comparison
  cross join evm_private.compare_rows(
    target::regclass, columns, fresh_rows, covered, checked, $1, $2) as odd;
$$;

comment on function evm_private.decoded_findings is
  'Blocks in which decoded rows or decode failures differ from what the stored rows decode to.';

create or replace function evm_private.derivation_findings(
  chain_id bigint, dataset evm_private.datasets, blocks int8range, whole int8multirange
)
returns setof evm_private.finding
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with wanting as materialized (
    select coalesce(string_agg(evm_private.demand_sql(
      coverage.covered,
      case when matcher.root = 'blocks' then dataset.scope else matcher.predicate end
    ), ' or '), 'false') as condition
    from evm_private.matchers as matcher
    join evm_private.coverage as coverage using (subscription)
    where matcher.chain_id = $1 and coverage.covered && $3
      and (matcher.root = dataset.name
        or matcher.root = 'blocks' and dataset.name = any (matcher.includes))
  )
  select odd.block_number, null, relation, 'derived', odd.problem
  from wanting
  cross join concat('evm.', dataset.table_name) as relation
  cross join evm_private.compare_rows(
    relation::regclass,
    evm_private.all_columns(relation::regclass),
    'select * from ' || dataset.staged_rows,
    wanting.condition,
    format('%s and (%s or %s)', dataset.scope, evm_private.demand_sql(whole, 'true'), case
      when dataset.parts is null then '(block_number, log_index, log_fingerprint) in (
        select block_number, log_index, log_fingerprint from pg_temp.staged_logs)'
      else 'false' end),
    $1, $3) as odd;
$$;

comment on function evm_private.derivation_findings is
  'Compares a derived table with what its staged sources give. A stored row counts as surplus only '
  'if its own log is staged, or it lies in the `whole` blocks, whose sources are complete.';

create or replace function evm_private.derived_findings(chain_id bigint, blocks int8range)
returns setof evm_private.finding
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  stored constant evm_private.stored[] := evm_private.stored_in(chain_id, blocks);
  todo record;
  raw_table text;
begin
  for todo in
    select dataset, sources.names, whole.blocks as whole,
           -- One log is enough for its own rows. Other rows need their whole block.
           case when dataset.parts is null then derived.blocks else whole.blocks end as staged
    from evm_private.datasets as dataset
    join evm_private.chain_datasets as made using (name)
    join evm.chains as chain on chain.chain_id = made.chain_id
    join evm_private.families as family on family.name = chain.family
    cross join lateral (
      select case
        when dataset.parts is null then made.raw_tables
        when dataset.name in ('contracts', 'native_transfers') then '{traces}'
        when dataset.name = 'native_balances' and family.reads_logs then made.raw_tables
        else array_remove(made.raw_tables, 'logs')
      end
    ) as sources (names)
    cross join lateral (
      select range_agg(entry.blocks) * evm_private.blocks_between(
        -- Before Byzantium, traces know of transfers that receipts cannot show.
        case when dataset.name = 'top_level_transfers' then chain.byzantium_block end, null)
      from unnest(stored) as entry
      where dataset.name = any (entry.root || entry.includes)
    ) as derived (blocks)
    cross join lateral (
      select derived.blocks * evm_private.whole_blocks(stored, sources.names)
    ) as whole (blocks)
    where made.chain_id = derived_findings.chain_id and dataset.name <> all (made.raw_tables)
  loop
    continue when coalesce(isempty(todo.staged), true);
    truncate pg_temp.staged_blocks, pg_temp.staged_transactions, pg_temp.staged_receipts,
      pg_temp.staged_logs, pg_temp.staged_traces, pg_temp.staged_withdrawals,
      pg_temp.staged_uncles, pg_temp.staged_state_diffs;
    foreach raw_table in array todo.names loop
      execute format(
        'insert into pg_temp.%I select * from evm.%I
         where chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
           and block_number <@ $2',
        'staged_' || raw_table, raw_table)
      using chain_id, todo.staged;
    end loop;
    return query
    select * from evm_private.derivation_findings(chain_id, todo.dataset, blocks, todo.whole);
  end loop;
end;
$$;

comment on function evm_private.derived_findings is
  'Stages the stored sources of each derived dataset, and derives it again. Claim the range first.';
