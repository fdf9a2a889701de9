-- A tracer can be wrong about what happened. Where that would reach a stored row, a landing asks
-- for the part of the block that can tell.

create or replace function evm_private.blocks_at_stake(
  demands evm_private.demand[], part text, candidates text, root_rows text
)
returns setof bigint
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
declare
  want record;
begin
  for want in
    select matcher.chain_id, dataset.name, dataset.staged_rows, matcher.root,
           -- What is reloaded was confirmed when it was stored.
           string_agg(case when dataset.name = matcher.root
             then evm_private.match_sql(matcher, demand.fetched)
             else evm_private.demand_sql(demand.fetched + demand.reloaded_matches, 'true')
           end, ' or ') as condition
    from unnest(demands) as demand
    join evm_private.matchers as matcher using (subscription)
    join evm_private.datasets as dataset on dataset.name = any (matcher.root || matcher.includes)
    join evm_private.chain_datasets as made
      on (made.chain_id, made.name) = (matcher.chain_id, dataset.name)
    where part = any (made.parts)
    group by matcher.chain_id, dataset.name, dataset.staged_rows, matcher.root
  loop
    return query execute format(
      'select distinct block_number from (%s) as candidate
       where (block_number, tx_index) in (
         select block_number, tx_index from %s as source where %s)',
      candidates,
      case
        when want.name = want.root then coalesce('(' || root_rows || ')', want.staged_rows)
        when want.root = 'blocks' then 'pg_temp.staged_transactions'
        else format('(select * from pg_temp.staged_matches where %L = any (includes))', want.name)
      end,
      want.condition)
    using want.chain_id;
  end loop;
end;
$$;

comment on function evm_private.blocks_at_stake is
  'The blocks of those `candidates`, a query for transactions, of which a demand stores rows that '
  'are made from this part. Filters are held against `root_rows`, or else the dataset''s own rows.';

create or replace function evm_private.unconfirmed_transactions(chain_id bigint)
returns table (block_number bigint, tx_index bigint, is_traced boolean)
language sql
stable
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
  with unconfirmed as materialized (
    select block_number, tx_index, from_address
    from pg_temp.staged_transactions as tx
    where block_number in (
        select block_number from pg_temp.staged_parts where part = 'traces'
        except
        select block_number from pg_temp.staged_parts where part = 'receipts')
      and (tx.type > 4 or (select not evm_private.traces_show_failures($1))
        -- A reindex takes nothing on trust.
        or block_number <@ (
          select range_agg(progress.stale) from evm_private.progress as progress
          where progress.chain_id = $1))
  )
  select block_number, tx_index, count(frame.trace_index) > 0
  from unconfirmed
  left join pg_temp.staged_traces as frame using (block_number, tx_index)
  where exists (table unconfirmed)
  group by block_number, tx_index, unconfirmed.from_address
  having bool_or(not frame.reverted and (frame.value > 0 or frame.type = 'create'))
    or count(frame.trace_index) = 0 and unconfirmed.from_address <> evm_private.zero_address();
$$;

comment on function evm_private.unconfirmed_transactions is
  'The staged transactions that have no trace, or moved value or made a contract by the word of '
  'their trace alone.';

create or replace function evm_private.evidence_steps(chain_id bigint, demands evm_private.demand[])
returns jsonb
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
declare
  parts constant text[] := array(select distinct part from pg_temp.staged_parts);
  demanded constant int8multirange := (select range_agg(blocks) from unnest(demands));
  deletions constant text :=
    'select $1 as chain_id, *, evm.native() as token from pg_temp.staged_deletions
     where (block_number, tx_index) not in (
       select block_number, tx_index from pg_temp.staged_receipts where not success)';
  for_receipts bigint[] := '{}';
  for_traces bigint[] := '{}';
  unconfirmed record;
  deleting bigint[];
begin
  if 'traces' = any (parts) then
    select count(*) > 0 as found, array_agg(block_number) filter (where not is_traced) as untraced
    into unconfirmed
    from evm_private.unconfirmed_transactions(chain_id);
    for_receipts := evm_private.check_moves(chain_id, demands) || unconfirmed.untraced;
    if unconfirmed.found then
      for_receipts := for_receipts || array(select evm_private.blocks_at_stake(
        demands, 'traces', 'select * from evm_private.unconfirmed_transactions($1)', null));
    end if;
  end if;

  if 'state_diffs' = any (parts) then
    for_traces := array(select evm_private.unbalanced_blocks());
  end if;
  if exists (select from pg_temp.staged_deletions) then
    -- A failed receipt settles it, so the traces wait for the receipts.
    deleting := array(
      select evm_private.blocks_at_stake(demands, 'state_diffs', deletions, deletions));
    for_receipts := for_receipts || deleting;
    for_traces := for_traces || array(
      select unnest(deleting)
      intersect
      select block_number from pg_temp.staged_parts where part = 'receipts');
  end if;

  return (
    select jsonb_agg(step)
    from (
      select part, range_agg(int8range(block_number, block_number, '[]')) * demanded as blocks
      from (
        (select unnest(for_receipts), 'receipts' union select unnest(for_traces), 'traces')
        except
        select block_number, part from pg_temp.staged_parts
      ) as lacking (block_number, part)
      group by part
    ) as by_part
    cross join evm_private.block_steps(chain_id, array['body', part], blocks) as step
  );
end;
$$;

comment on function evm_private.evidence_steps is
  'What the runner has still to read before the staged traces and state diffs can be believed; '
  'NULL if nothing.';
