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
      or not coalesce(block.block_time >= chain.cancun_time, block.excess_blob_gas is not null))
    and not coalesce(
      block.block_time >= chain.amsterdam_time, block.extra ->> 'blockAccessListHash' is not null)
$$;

comment on function evm_private.destroying_frames is
  'The staged self-destructs that leave their contract with nothing.';

create or replace function evm_private.execution_diffs(chain_id bigint)
returns setof evm.balance_diffs
language sql stable
as $$
  with moves as (
    select * from evm_private.fee_diffs(execution_diffs.chain_id)

    union all

    select frame.chain_id, frame.block_number, frame.block_time,
           evm_private.diff_index(
             frame.tx_index, 'frame', 2::bigint * frame.trace_index + side.place),
           frame.tx_index, null, 0, frame.trace_index, frame.tx_hash,
           side.address, evm.native(), side.counterparty, 'transfer', side.amount
    from evm_private.moving_frames() as frame
    cross join lateral (
      values
        (0, frame.from_address, frame.to_address, -frame.value),
        (1, frame.to_address, frame.from_address, frame.value)
    ) as side (place, address, counterparty, amount)
  ),

  destroying as (
    select * from evm_private.destroying_frames(execution_diffs.chain_id)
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

comment on function evm_private.execution_diffs is
  'What the staged transactions did to native balances, by the chain''s rules.';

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
    select balance_source is not distinct from 'state_diffs' as is_reported
    from evm.chains
    where chains.chain_id = derive_native_diffs.chain_id
  )
  select * from evm_private.execution_diffs(derive_native_diffs.chain_id)
  where (select not is_reported from chain)
  union all
  select * from evm_private.reported_diffs()
  where (select is_reported from chain)
  union all
  select * from evm_private.block_diffs(derive_native_diffs.chain_id)
$$;

comment on function evm_private.derive_native_diffs is
  'Every change of a native balance. A block needs its body and uncles, and then either receipts '
  'and traces or, if the chain''s balance_source says so, state diffs.';
