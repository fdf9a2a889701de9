-- Fees gather in the system account, whose whole balance goes to the miner in each block. System
-- transactions then pay it out in ordinary frames. Source: bsc, consensus/parlia/parlia.go.
create or replace function evm_private.bsc_diffs(chain_id bigint)
returns setof evm.balance_diffs
language sql stable
as $$
  with diff as (
    select * from evm_private.ethereum_diffs($1)
  )
  select * from diff

  union all

  -- Nothing is burned.
  select $1, tx.block_number, tx.block_time,
         evm_private.diff_index(tx.tx_index, 'payout', fee.place),
         tx.tx_index, null, 0, null, tx.tx_hash,
         tx.miner, evm.native(), tx.sender, fee.reason, fee.amount
  from evm_private.staged_fees() as tx
  cross join lateral (values (1, 'base_fee', tx.base_fee), (2, 'blob_fee', tx.blob_fee))
    as fee (place, reason, amount)
  left join evm_private.fee_rules as rule
    on rule.chain_id = $1 and rule.fee = fee.reason and rule.blocks @> tx.block_number
  where fee.amount <> 0 and rule.recipient is null

  union all

  -- What anyone sent to the system account goes with the fees.
  select $1, block.block_number, block.block_time,
         evm_private.diff_index(null, 'family', side.place), null, null, 0, null, null,
         side.address, evm.native(), side.counterparty, 'block_reward', side.amount
  from (
    select block_number, address, sum(amount) as amount
    from diff
    where address = E'\\xfffffffffffffffffffffffffffffffffffffffe'
    group by block_number, address
  ) as gathered
  join pg_temp.staged_blocks as block using (block_number)
  cross join evm_private.sides(gathered.address, block.miner, gathered.amount) as side
$$;
