create or replace function evm_private.tx_hash_findings(chain_id bigint, blocks int8range)
returns setof evm_private.finding
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with tx as materialized (
    select block_number, tx_index, tx_hash from evm.transactions as tx
    where tx.chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
  ),
  misplaced as (
    select relation, block_number, tx_index, tx_hash
    from (
      select 'evm.receipts', chain_id, block_number, tx_index, tx_hash from evm.receipts
      union all
      select 'evm.logs', chain_id, block_number, tx_index, tx_hash from evm.logs
      union all
      select 'evm.token_transfers', chain_id, block_number, tx_index, tx_hash
      from evm.token_transfers
      union all
      select 'evm.traces', chain_id, block_number, tx_index, tx_hash from evm.traces
      union all
      select 'evm.state_diffs', chain_id, block_number, tx_index, tx_hash from evm.state_diffs
    ) as item (relation, chain_id, block_number, tx_index, tx_hash)
    where item.chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
      and tx_hash <> evm_private.zero_word()
      and exists (table tx)
      and not exists (
        select from tx
        where (tx.block_number, tx.tx_index, tx.tx_hash)
            = (item.block_number, item.tx_index, item.tx_hash))
  )
  select item.block_number, null::text, relation, 'tx_hash', format(
    'transaction %s has the index %s here, but %s in evm.transactions',
    evm.hex(tx_hash), item.tx_index, tx.tx_index)
  from misplaced as item
  join tx using (block_number, tx_hash)
  union
  select item.block_number, null, relation, 'tx_hash', format(
    'transaction %s is %s here, but %s in evm.transactions',
    tx_index, evm.hex(item.tx_hash), evm.hex(tx.tx_hash))
  from misplaced as item
  join tx using (block_number, tx_index)
  -- A system log belongs to no transaction, whatever index it has.
  where relation not in ('evm.logs', 'evm.token_transfers')
    or (select chain.trust_bloom from evm.chains as chain where chain.chain_id = $1);
$$;

comment on function evm_private.tx_hash_findings is
  'Rows that disagree with a stored transaction about which hash goes with which index.';

create or replace function evm_private.is_outside_body(
  chain_id bigint, block_number bigint, tx_hash bytea
)
returns boolean
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select tx_hash = evm_private.zero_word() or exists (
    select from evm_private.stored_hashes($1, array[$2]) as stored
    where tx_hash in (stored.hash, evm_private.state_sync_hash($2, stored.hash))
  );
$$;

comment on function evm_private.is_outside_body is
  'Whether this is the hash of a system log or a Polygon state sync, which no block lists.';

create or replace function evm_private.include_findings(chain_id bigint, blocks int8range)
returns setof evm_private.finding
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  need record;
begin
  for need in
    select matcher.subscription, matcher.predicate, included,
           coverage.covered * int8multirange(blocks) as covered,
           case when matcher.root = 'blocks' then 'transactions' else dataset.table_name end as root
    from evm_private.matchers as matcher
    join evm_private.coverage as coverage using (subscription)
    join evm_private.datasets as dataset on dataset.name = matcher.root
    join evm.chains as chain on chain.chain_id = matcher.chain_id
    -- Other datasets may rightly have no row for a transaction.
    cross join unnest('{blocks,transactions,receipts,traces}'::text[]) as included
    where matcher.chain_id = include_findings.chain_id and matcher.store_raw
      and coverage.covered && blocks
      and included = any (matcher.includes)
      and case
        when matcher.root = 'blocks' then included in ('receipts', 'traces')
        else included = 'blocks' or dataset.has_transaction
      end
      and (included in ('blocks', 'transactions') or chain.receipts_optional is not true)
  loop
    return query execute format(
      $sql$
        with lacking as materialized (
          select distinct block_number, %4$s
          from evm.%1$I as source
          where chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
            and block_number <@ $2 and %3$s
            and not exists (
              select from evm.%2$I as included
              where chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
                and block_number = source.block_number and %5$s)
        )
        select block_number, $3, 'evm.' || $4, 'missing_include', coalesce(
          'transaction ' || tx_index || ' matches, but has no row here',
          'it has a match, but no header')
        from lacking
        where $4 = 'blocks' or tx_index is not null
          and not evm_private.is_outside_body($1, block_number, tx_hash)
          -- What the system sends need not be traced.
          and not ($4 = 'traces' and exists (
            select from evm.transactions as tx
            where (tx.chain_id, tx.block_number, tx.tx_index)
                = ($1, lacking.block_number, lacking.tx_index)
              and tx.block_number >= lower($2) and tx.block_number < upper($2)
              and coalesce(tx.from_address = evm_private.zero_address(), true)))
      $sql$,
      need.root, need.included, need.predicate,
      case need.included
        when 'blocks' then 'null::bigint as tx_index, null::bytea as tx_hash'
        else 'tx_index, tx_hash' end,
      case need.included when 'blocks' then 'true' else 'tx_index = source.tx_index' end)
    using chain_id, need.covered, need.subscription, need.included;
  end loop;
end;
$$;

comment on function evm_private.include_findings is
  'Covered matches that lack a header, transaction, receipt or trace which they should include.';

create or replace function evm_private.trace_findings(chain_id bigint, blocks int8range)
returns setof evm_private.finding
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  -- Elsewhere a filter may have kept only some frames of a transaction.
  with whole as materialized (
    select evm_private.whole_blocks(stored, '{traces}') + (
      select coalesce(range_agg(entry.blocks), '{}') from unnest(stored) as entry
      where 'traces' = any (entry.includes)
    ) * (
      select int8multirange($2) - coalesce(range_agg(entry.blocks), '{}')
      from unnest(stored) as entry
      where entry.root = 'traces' and 'traces' <> all (entry.includes)
    ) as blocks
    from evm_private.stored_in($1, $2) as stored
  )
  select block_number, null, 'evm.traces', 'trace_tree', format(
    'transaction %s has %s frames, but its calls add up to %s',
    tx_index, count(*), sum(subtraces) + 1)
  from evm.traces as frame
  where frame.chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
    and block_number <@ (select whole.blocks from whole)
    and tx_index is not null
  group by block_number, tx_index
  having count(*) <> sum(subtraces) + 1 or count(*) filter (where trace_address = '{}') <> 1;
$$;

comment on function evm_private.trace_findings is
  'Transactions whose frames should all be stored, but do not make one whole tree.';
