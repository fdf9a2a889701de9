create or replace function evm_private.part_methods(chain_id bigint, parts text[])
returns table (method text, what text, bound text)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  -- The runner tries a part's methods in this order.
  select distinct on (part)
    coalesce(method, evm_private.unknown_name('part', part)), what, bound
  from (
    values
      ('header', 1, 'eth_getBlockByNumber', 'the header', 'about'),
      ('body', 1, 'eth_getBlockByNumber', 'the header and transactions', 'about'),
      ('receipts', 1, 'eth_getBlockReceipts', 'the receipts and logs, if any,', 'at most'),
      ('receipts', 2, 'eth_getTransactionReceipt', 'each receipt, one by one,', 'unknown'),
      ('traces', 1, 'trace_block', 'the traces', 'about'),
      ('traces', 2, 'debug_traceBlockByHash', 'the traces, if any,', 'at most'),
      ('traces', 3, 'debug_traceBlockByNumber', 'the traces, if any,', 'at most'),
      ('traces', 4, 'trace_replayBlockTransactions', 'the traces, if any,', 'at most'),
      ('traces', 5, 'debug_traceTransaction', 'each trace, one by one,', 'unknown'),
      ('traces', 6, 'trace_transaction', 'each trace, one by one,', 'unknown'),
      ('state_diffs', 1, 'debug_traceBlockByHash', 'the state diffs, if any,', 'at most'),
      ('state_diffs', 2, 'debug_traceBlockByNumber', 'the state diffs, if any,', 'at most'),
      ('state_diffs', 3, 'trace_replayBlockTransactions', 'the state diffs, if any,', 'at most'),
      ('state_diffs', 4, 'debug_traceTransaction', 'each state diff, one by one,', 'unknown'),
      ('state_diffs', 5, 'trace_replayTransaction', 'each state diff, one by one,', 'unknown'),
      ('uncles', 1, 'eth_getUncleByBlockNumberAndIndex', 'each uncle, if any,', 'unknown')
  ) as way (part, preference, method, what, bound)
  right join unnest(parts) as asked (part) using (part)
  where not (part = 'header' and 'body' = any (parts))
  order by part, evm_private.supports(chain_id, array[method]) desc,
    method = 'trace_block' and evm_private.nitro_block(chain_id) is not null, preference;
$$;

comment on function evm_private.part_methods is
  'The method by which the runner would read each part from this chain''s endpoints, with the '
  'wording that evm.explain shows for it.';

create or replace function evm_private.log_calls(chain_id bigint, step jsonb)
returns bigint
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select (
    greatest(
      ceil(blocks / evm_private.log_range_limit(chain_id)),
      -- A long range starts with three jobs, and later jobs grow at most 64-fold.
      case when blocks > 1000 then 3 else 1 end + ceil(log(64, greatest(blocks / 100, 1))))
    * coalesce(ceil((
        select max(jsonb_array_length(list))::numeric
        from jsonb_path_query(step -> 'filter', 'strict $.** ? (@.type() == "array")') as list
      ) / (
        select greatest(max(status.max_filter_values), 4) from evm_private.nodes as status
        where status.chain_id = log_calls.chain_id and status.enabled
        having every(status.max_filter_values is not null) and count(status.max_filter_values) > 0
      )), 1)
  )::bigint
  from cast((step ->> 'to')::bigint - (step ->> 'from')::bigint + 1 as numeric) as blocks;
$$;

comment on function evm_private.log_calls is 'The fewest eth_getLogs calls that a step can take.';

create or replace function evm_private.explain_demand(
  matcher evm_private.matchers, demand evm_private.demand, stored evm_private.stored[],
  has_headers boolean
)
returns table (method text, calls bigint, bound text, why text)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with step as (
    select step, step ->> 'kind' as kind,
           array(select jsonb_array_elements_text(step -> 'parts')) as parts,
           (step ->> 'to')::bigint - (step ->> 'from')::bigint + 1 as blocks
    from jsonb_array_elements(
      evm_private.first_steps(matcher.chain_id, array[demand], stored)) as step
  ),
  first_read as (
    select array(select distinct unnest(parts) from step) as parts
  ),
  second_read as (
    select
      array(
        select unnest(evm_private.parts_to_include(matcher.chain_id, matcher.includes))
        except
        select unnest(first_read.parts || '{header}'::text[]) where first_read.parts <> '{}'
      ) as parts,
      evm_private.count_blocks(demand.fetched + demand.reloaded_matches) as blocks
    from first_read
    where matcher.root <> 'blocks'
  )
  select 'eth_getLogs', sum(evm_private.log_calls(matcher.chain_id, step))::bigint,
         case when has_headers then 'about' else 'at least' end,
         'the matching logs' || case when not has_headers
           then '; more calls where they are dense, or the endpoint caps the range, and up to a '
             || 'tenth more for spot checks' else '' end
  from step
  where kind = 'logs'
  having count(*) > 0
  union all
  select case when evm_private.supports(matcher.chain_id, '{eth_getBlockReceipts}')
           then 'eth_getBlockReceipts' else 'eth_getLogs' end,
         1, 'at most', 'proof that no log is missing, unless the header''s bloom gives it'
  from first_read
  where has_headers and 'receipts' <> all (first_read.parts)
    and exists (select from step where kind = 'logs')
  union all
  select way.method, case when way.bound <> 'unknown' then sum(step.blocks)::bigint end, way.bound,
         way.what || ' of every block'
  from step, evm_private.part_methods(matcher.chain_id, step.parts) as way
  group by way.method, way.bound, way.what
  union all
  select way.method, case when way.bound <> 'unknown' then second_read.blocks end,
         case when way.bound = 'unknown' then 'unknown' else 'at most' end,
         way.what || ' of each block that has a match, for include'
  from second_read, evm_private.part_methods(matcher.chain_id, second_read.parts) as way
  where second_read.blocks > 0
  union all
  select way.method, case when way.bound <> 'unknown' then traced.blocks end,
         case when way.bound = 'unknown' then 'unknown' else 'at most' end,
         way.what || ' of each block in which a match moves value, to confirm its trace'
  from first_read
  left join second_read on true
  cross join lateral (
    select first_read.parts || second_read.parts, evm_private.count_blocks(demand.fetched)
  ) as traced (parts, blocks)
  cross join evm_private.part_methods(matcher.chain_id, '{receipts}') as way
  where 'traces' = any (traced.parts) and 'receipts' <> all (traced.parts) and traced.blocks > 0
    and not evm_private.traces_show_failures(matcher.chain_id)
  union all
  select 'eth_getBlockByNumber', second_read.blocks, 'at most',
         'the time of each block that has a match; none if the node''s logs carry blockTimestamp'
  from first_read, second_read
  where first_read.parts = '{}' and second_read.parts = '{}' and not has_headers
    and exists (select from step)
  union all
  select line.method, ceil(evm_private.count_blocks(demand.fetched) / sampled.step)::bigint,
         line.bound, line.why
  from (select (matcher.filter #> '{reads,every_blocks}')::numeric) as sampled (step)
  cross join lateral (
    values
      ('eth_call', case when sampled.step is null then 'unknown' else 'at least' end,
       case when sampled.step is null then 'each block with a match' else 'each sampled block' end
         || ', for up to 200 reads; without Multicall3, each read'),
      (case when sampled.step is not null and not has_headers then 'eth_getBlockByNumber' end,
       'about', 'the time of each sampled block')
  ) as line (method, bound, why)
  where matcher.root = 'reads' and line.method is not null;
$$;

comment on function evm_private.explain_demand is 'The calls that the plan of a demand makes.';

create or replace function evm_private.fresh_demand(
  matcher evm_private.matchers, from_block bigint, block_count bigint
)
returns evm_private.demand
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select matcher.subscription, matcher.version, 0::bigint, blocks, blocks,
         '{}'::int8multirange, '{}'::int8multirange, false, '{}'::int8multirange
  from evm_private.blocks_between(from_block, from_block + block_count - 1) as blocks;
$$;

comment on function evm_private.fresh_demand is
  'A made-up demand in which every block must be fetched, for estimates.';
