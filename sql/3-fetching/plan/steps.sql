create or replace function evm_private.parts_to_include(chain_id bigint, includes text[])
returns text[]
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  -- The logs of a known transaction are cheapest from its block's receipts.
  select coalesce(array_agg(distinct part), '{}')
  from evm_private.chain_datasets as dataset
  cross join unnest(coalesce(dataset.parts, '{body,receipts}')) as part
  where dataset.chain_id = parts_to_include.chain_id and dataset.name = any (includes);
$$;

comment on function evm_private.parts_to_include is
  'The parts that must be read of a block in order to store these includes.';

create or replace function evm_private.block_steps(
  chain_id bigint, parts text[], blocks int8multirange
)
returns setof jsonb
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with traced as (
    select stored.dialect, stored.blocks * block_steps.blocks as blocks
    from evm_private.trace_dialects as stored
    where stored.chain_id = block_steps.chain_id and 'traces' = any (parts)
  )
  select jsonb_build_object(
    'kind', 'blocks', 'from', lower(piece), 'to', upper(piece) - 1, 'parts', parts,
    'dialect', share.dialect)
  from (
    select traced.dialect, traced.blocks from traced
    union all
    select null, block_steps.blocks - coalesce(range_agg(traced.blocks), '{}') from traced
  ) as share
  cross join unnest(share.blocks) as piece;
$$;

comment on function evm_private.block_steps is
  'The steps that read these parts of these blocks, one for each unbroken stretch. Where traces '
  'are stored already, the step names their tracer, since the other numbers frames differently.';

create or replace function evm_private.first_steps(
  chain_id bigint, demands evm_private.demand[], stored evm_private.stored[],
  dense_subscriptions text[] default '{}'
)
returns jsonb
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
#variable_conflict use_column
begin
  return (
    with per_block as (
      select needed.parts, range_agg(demand.fetched) as blocks
      from unnest(demands) as demand
      join evm_private.matchers as matcher using (subscription)
      cross join lateral (
        select array_agg(distinct part) as parts
        from (
          select unnest(dataset.parts)
          from evm_private.chain_datasets as dataset
          where dataset.chain_id = matcher.chain_id
            and (dataset.name = matcher.root
              or matcher.root = 'blocks' and dataset.name = any (matcher.includes))
          union all
          select unnest(evm_private.parts_to_include(matcher.chain_id, matcher.includes))
          where matcher.subscription = any (dense_subscriptions)
        ) as read (part)
      ) as needed
      where needed.parts is not null
      group by needed.parts
    )
    select coalesce(jsonb_agg(step), '[]')
    from (
      select evm_private.block_steps(chain_id, parts, blocks) from per_block
      union all
      select evm_private.log_steps(demands, stored, (
        select coalesce(range_agg(blocks), '{}') from per_block
        where 'receipts' = any (parts) and (
          -- Other chains may have system logs that no receipt has. No root covers those.
          select chain.trust_bloom or chain.verify = 'roots' from evm.chains as chain
          where chain.chain_id = first_steps.chain_id)))
      union all
      select evm_private.operator_steps(first_steps.chain_id, range_agg(demand.fetched))
      from unnest(demands) as demand
      join evm_private.matchers as matcher using (subscription)
      where matcher.root = 'native_balances'
        or matcher.root = 'blocks' and 'native_balances' = any (matcher.includes)
    ) as steps (step)
  );
end;
$$;

comment on function evm_private.first_steps is
  'What must be read to find the matches. What they include is asked for once they are known, '
  'unless every block is expected to have one.';
