create or replace function evm_private.block_diffs(chain_id bigint)
returns setof evm.balance_diffs
language sql stable
as $$
  with rewarded as (
    select block.block_number, block.block_time, block.miner, era.reward,
           coalesce(cardinality(block.uncles), 0) as uncles
    from pg_temp.staged_blocks as block
    join (
      select *, int8range(from_block, lead(from_block) over (order by from_block)) as blocks
      from evm.block_rewards as rule
      where rule.chain_id = block_diffs.chain_id
    ) as era on era.blocks @> block.block_number
    where block.block_number > 0 and (block.difficulty > 0 or not era.proof_of_work)
  ),

  entries (block_number, block_time, diff_index, address, counterparty, reason, amount) as (
    select block.block_number, block.block_time,
           evm_private.diff_index(null, 'fork', 2::bigint * move.transfer_index + side.place),
           side.address, side.counterparty, move.reason, side.amount
    from pg_temp.staged_blocks as block
    join evm.irregular_transfers as move using (chain_id, block_number)
    cross join evm_private.sides(
      evm.address(move.from_address), evm.address(move.to_address), move.value) as side

    union all

    select block_number, block_time, evm_private.diff_index(null, 'reward', 0),
           miner, null, 'block_reward', reward + uncles * div(reward, 32)
    from rewarded

    union all

    select block_number, rewarded.block_time,
           evm_private.diff_index(null, 'reward', uncle.uncle_index + 1),
           uncle.miner, null, 'uncle_reward',
           div((uncle.uncle_number + 8 - block_number) * rewarded.reward, 8)
    from rewarded
    join pg_temp.staged_uncles as uncle using (block_number)

    union all

    select block_number, block_time, evm_private.diff_index(null, 'withdrawal', withdrawal_index),
           address, null, 'withdrawal', amount
    from pg_temp.staged_withdrawals
    where (
      select chain.native_withdrawals is not false
      from evm.chains as chain
      where chain.chain_id = block_diffs.chain_id
    )
  )

  select block_diffs.chain_id, block_number, block_time, diff_index,
         null::bigint, null::bigint, 0, null::integer, null::bytea,
         address, evm.native(), counterparty, reason, amount
  from entries
  where address is not null and amount <> 0
$$;

comment on function evm_private.block_diffs is
  'Changes that belong to no transaction. Rewards come from the rules, since reward traces can be '
  'absent or wrong.';
