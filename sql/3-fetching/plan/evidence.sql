-- Which answers of eth_getLogs need proof, and which are taken on the endpoint's word.

create or replace function evm_private.newest_blocks()
returns integer
language sql
immutable
return 16;

comment on function evm_private.newest_blocks is
  'How many blocks at the head are never history. They are where nodes lag and forks differ.';

create or replace function evm_private.first_block_to_prove(
  chain_id bigint, demands evm_private.demand[]
)
returns bigint
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  -- A day of Ethereum. After a longer pause the older blocks are history, or the bill has no end.
  longest_catch_up constant integer := 10000;
begin
  return (
    select greatest(
      0,
      state.head_block - longest_catch_up + 1,
      least(state.head_block - evm_private.newest_blocks() + 1, (
        select min(progress.follows_from)
        from unnest(demands) as demand
        join evm_private.progress as progress using (subscription)
        -- A late member's past is history, unless it began in blocks that were followed.
        where not demand.catches_up or exists (
          select from evm_private.catch_ups as catch_up
          where catch_up.subscription = demand.subscription
            and catch_up.blocks && demand.blocks
            and catch_up.from_block >= progress.follows_from))))
    from evm_private.chain_state as state
    where state.chain_id = first_block_to_prove.chain_id);
end;
$$;

comment on function evm_private.first_block_to_prove is
  'The block from which these demands count a block as covered only on evidence tied to its hash.';

create or replace function evm_private.evidence_settings(
  chain_id bigint, demands evm_private.demand[]
)
returns jsonb
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  most_blocks_proved constant integer := 100000;
  discredited constant text[] := array(
    select endpoint.name
    from evm.endpoints as endpoint
    join evm_private.endpoint_states as state using (endpoint_id)
    where endpoint.chain_id = evidence_settings.chain_id and state.limits ? 'omitted_logs_at');
  trusts constant boolean := (
    select chain.verify = 'trust' from evm.chains as chain where chain.chain_id = $1);
begin
  return jsonb_build_object(
    'prove_from', case when trusts then evm_private.highest_block()
      else evm_private.first_block_to_prove(chain_id, demands) end,
    -- A reorg between an answer and its check would look like an omission.
    'spot_checks', not trusts or (
      select max(upper(blocks)) - 1 from unnest(demands)
    ) <= (select finalized_block from evm_private.chain_state as state where state.chain_id = $1),
    -- A reindex takes nothing on trust.
    'portal_through', (
      select state.finalized_block from evm_private.chain_state as state
      where state.chain_id = $1 and not exists (
        select from unnest(demands) as demand
        join evm_private.progress as progress using (subscription)
        where demand.fetched && progress.stale)),
    'discredited', discredited,
    'may_prove_all', cardinality(discredited) > 0 and (
      select evm_private.count_blocks(range_agg(coverage.missing)) <= most_blocks_proved
      from unnest(demands) as demand
      join evm_private.coverage as coverage using (subscription)));
end;
$$;

comment on function evm_private.evidence_settings is
  'The part of a plan''s settings that says what the runner may believe of eth_getLogs.';
