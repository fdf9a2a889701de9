create or replace function evm_private.destroying_frames(chain_id bigint)
returns setof evm.traces
language sql stable
as $$
  select frame.*
  from evm_private.self_destructs() as frame
  join pg_temp.staged_blocks as block using (block_number)
  join evm.chains as chain on chain.chain_id = block.chain_id
  left join (
    select distinct block_number, tx_index, to_address
    from pg_temp.staged_traces
    where type = 'create' and not reverted
  ) as creation
    on (creation.block_number, creation.tx_index, creation.to_address)
      = (frame.block_number, frame.tx_index, frame.from_address)
  -- EIP-6780 spares older contracts, and EIP-8246 the balances of all.
  where (creation.to_address is not null
      or not coalesce(
        block.block_time >= chain.cancun_time, block.block_number >= chain.cancun_block,
        block.excess_blob_gas is not null))
    and not coalesce(
      block.block_time >= chain.amsterdam_time, block.extra ->> 'blockAccessListHash' is not null)
$$;

comment on function evm_private.destroying_frames is
  'The staged self-destructs that leave their contract with nothing.';

create or replace function evm_private.frame_diffs()
returns setof evm.balance_diffs
language sql stable
as $$
  select frame.chain_id, frame.block_number, frame.block_time,
         evm_private.diff_index(
           frame.tx_index, 'frame', 2::bigint * frame.trace_index + side.place),
         frame.tx_index, null::bigint, 0, frame.trace_index, frame.tx_hash,
         side.address, evm.native(), side.counterparty, 'transfer', side.amount
  from evm_private.moving_frames() as frame
  cross join evm_private.sides(frame.from_address, frame.to_address, frame.value) as side
$$;

comment on function evm_private.frame_diffs is 'A debit and a credit for each frame that paid.';

create or replace function evm_private.ethereum_diffs(chain_id bigint)
returns setof evm.balance_diffs
language sql stable
as $$
  with moves as (
    select * from evm_private.fee_diffs(ethereum_diffs.chain_id)
    union all
    select * from evm_private.frame_diffs()
  ),

  destroying as (
    select * from evm_private.destroying_frames(ethereum_diffs.chain_id)
  )

  select * from moves

  union all

  -- A contract that names itself as heir burns its balance at once.
  select frame.chain_id, frame.block_number, frame.block_time,
         evm_private.diff_index(frame.tx_index, 'frame', 2::bigint * frame.trace_index),
         frame.tx_index, null, 0, frame.trace_index, frame.tx_hash,
         frame.from_address, evm.native(), null, 'burn', -frame.value
  from destroying as frame
  where frame.from_address = frame.to_address and frame.value > 0

  union all

  -- What it gains after its last self-destruct vanishes with it, and no frame shows that.
  select move.chain_id, move.block_number, move.block_time,
         evm_private.diff_index(move.tx_index, 'cleanup', destroyed.trace_index),
         move.tx_index, null, 0, destroyed.trace_index, move.tx_hash,
         move.address, evm.native(), null, 'burn', -sum(move.amount)
  from moves as move
  join (
    select block_number, tx_index, from_address as address, max(trace_index) as trace_index
    from destroying
    group by block_number, tx_index, from_address
  ) as destroyed using (block_number, tx_index, address)
  where move.diff_index
    > evm_private.diff_index(move.tx_index, 'frame', 2::bigint * destroyed.trace_index + 1)
  group by move.chain_id, move.block_number, move.block_time, move.tx_index, move.tx_hash,
           move.address, destroyed.trace_index
  having sum(move.amount) <> 0
$$;

comment on function evm_private.ethereum_diffs is
  'What the staged transactions did to native balances, by Ethereum''s logic and a chain''s rows.';

create or replace function evm_private.family_diffs(chain_id bigint)
returns setof evm.balance_diffs
language plpgsql stable
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
begin
  -- By name, so that no chain pays for planning the logic of the others.
  return query execute format('select * from evm_private.%I($1)', (
    select chain.family || '_diffs' from evm.chains as chain where chain.chain_id = $1))
  using chain_id;
end;
$$;

comment on function evm_private.family_diffs is
  'What takes the place of ethereum_diffs on a chain whose family has logic of its own.';

create or replace function evm_private.sides(
  from_address bytea, to_address bytea, value numeric
)
returns table (place integer, address bytea, counterparty bytea, amount numeric)
language sql immutable parallel safe
as $$
  select *
  from (values (0, $1, $2, -$3), (1, $2, $1, $3)) as side (place, address, counterparty, amount)
  where address is not null and amount <> 0
$$;

comment on function evm_private.sides is
  'The debit and the credit of one move. A mint has no sender, and a burn no recipient.';

create or replace function evm_private.reported_diffs()
returns setof evm.balance_diffs
language sql stable
as $$
  select diff.chain_id, diff.block_number, diff.block_time,
         evm_private.diff_index(diff.tx_index, 'frame', row_number() over (
           partition by diff.block_number, diff.tx_index order by diff.address
         )),
         diff.tx_index, null::bigint, 0, null::integer, diff.tx_hash,
         diff.address, evm.native(), null::bytea, 'state_diff',
         evm.uint256(diff.after) - evm.uint256(diff.before)
  from pg_temp.staged_state_diffs as diff
  where diff.field = 'balance' and diff.after <> diff.before
$$;

comment on function evm_private.reported_diffs is
  'What the staged transactions did to native balances, by the node''s account.';

create or replace function evm_private.derive_native_diffs(chain_id bigint)
returns setof evm.balance_diffs
language sql stable
as $$
  with chain as (
    select balance_source = 'state_diffs' as is_reported, families.has_logic
    from evm.chains
    join evm_private.families on families.name = chains.family
    where chains.chain_id = derive_native_diffs.chain_id
  )
  select * from evm_private.ethereum_diffs(derive_native_diffs.chain_id)
  where (select not is_reported and not has_logic from chain)
  union all
  select * from evm_private.family_diffs(derive_native_diffs.chain_id)
  where (select not is_reported and has_logic from chain)
  union all
  select * from evm_private.reported_diffs()
  where (select is_reported from chain)
  union all
  select * from evm_private.block_diffs(derive_native_diffs.chain_id)
$$;

comment on function evm_private.derive_native_diffs is
  'Every change of a native balance. A block needs the parts that chain_datasets names.';
