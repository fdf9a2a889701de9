create or replace function evm_private.json_quantity(value jsonb)
returns numeric
language sql immutable parallel safe
return case
  when value #>> '{}' ~ '^0x[0-9a-fA-F]{1,64}$' then evm.uint256(value #>> '{}')
  when value #>> '{}' ~ '^[0-9]{1,78}$' then (value #>> '{}')::numeric
  else 0
end;

comment on function evm_private.json_quantity is
  'A quantity among the fields that a chain adds; 0 if it is absent.';

create or replace function evm_private.json_bytes(value jsonb)
returns bytea
language sql immutable parallel safe
return case when value #>> '{}' ~ '^0x([0-9a-fA-F]{2})*$'
  then decode(substr(value #>> '{}', 3), 'hex') end;

comment on function evm_private.json_bytes is
  'Bytes among the fields that a chain adds; NULL if they are absent or no hex.';

create or replace function evm_private.is_fee(reason text)
returns boolean
language sql immutable parallel safe
return reason in ('gas_fee', 'priority_fee', 'base_fee', 'blob_fee', 'l1_fee', 'operator_fee');

create or replace function evm_private.staged_fees()
returns table (
  block_number bigint, block_time timestamptz, tx_index bigint, tx_hash bytea, sender bytea,
  miner bytea, mint numeric, gas_fee numeric, base_fee numeric, blob_fee numeric, l1_fee numeric,
  operator_fee numeric
)
language sql stable
as $$
  select tx.block_number, tx.block_time, tx.tx_index, tx.tx_hash, tx.from_address, block.miner,
         -- An OP Stack deposit (type 0x7e) mints even if it fails, and its gas was paid on L1.
         case when tx.type = 126 then evm_private.json_quantity(tx.extra -> 'mint') end,
         case when tx.type <> 126 then receipt.gas_used * receipt.effective_gas_price end,
         -- System transactions are priced below the base fee.
         case when tx.type <> 126 then receipt.gas_used
           * least(coalesce(block.base_fee_per_gas, 0), receipt.effective_gas_price)
         end,
         -- From Jovian on, other receipts use blobGasUsed for something that is not charged.
         case when tx.type = 3 then receipt.blob_gas_used * receipt.blob_gas_price end,
         case when tx.type <> 126 then receipt.l1_fee end,
         case when tx.type <> 126
           and receipt.extra ?| array['operatorFeeScalar', 'operatorFeeConstant']
         then
           evm_private.json_quantity(receipt.extra -> 'operatorFeeConstant') + div(
             receipt.gas_used * evm_private.json_quantity(receipt.extra -> 'operatorFeeScalar')
               -- Jovian rescaled the fee. Its headers have extra data of version 1 or later.
               * case when receipt.extra ? 'daFootprintGasScalar'
                   or (length(block.extra_data) >= 17 and block.extra_data >= E'\\x01')
                 then 100000000 else 1 end,
             1000000)
         end
  from pg_temp.staged_transactions as tx
  join pg_temp.staged_receipts as receipt using (block_number, tx_index)
  join pg_temp.staged_blocks as block using (block_number)
$$;

comment on function evm_private.staged_fees is
  'What each staged transaction minted and paid, in wei.';

create or replace view evm_private.fee_rules as
select chain_id, fee, evm.address(recipient) as recipient, int8range(
  from_block, lead(from_block) over (partition by chain_id, fee order by from_block, is_change)
) as blocks
from (
  select chain_id, fee, recipient, from_block, false as is_change from evm.fee_recipients
  union all
  select chain_id, fee, recipient, from_block, true from evm.fee_eras
) as rule;

comment on view evm_private.fee_rules is 'The blocks in which each rule for a fee applies.';

create or replace function evm_private.fee_diffs(chain_id bigint)
returns setof evm.balance_diffs
language sql stable
as $$
  select fee_diffs.chain_id, tx.block_number, tx.block_time,
         evm_private.diff_index(tx.tx_index, entry.stage, entry.place),
         tx.tx_index, null::bigint, 0, null::integer, tx.tx_hash,
         coalesce(rule.recipient, entry.address), evm.native(),
         case when entry.stage = 'payout' then tx.sender end, entry.reason, entry.amount
  from evm_private.staged_fees() as tx
  cross join lateral (
    values
      ('charge', 0, 'mint', tx.sender, tx.mint),
      ('charge', 1, 'gas_fee', tx.sender, -tx.gas_fee),
      ('charge', 2, 'blob_fee', tx.sender, -tx.blob_fee),
      ('charge', 3, 'l1_fee', tx.sender, -tx.l1_fee),
      ('charge', 4, 'operator_fee', tx.sender, -tx.operator_fee),
      ('payout', 0, 'priority_fee', tx.miner, tx.gas_fee - tx.base_fee),
      ('payout', 1, 'base_fee', null, tx.base_fee),
      ('payout', 2, 'blob_fee', null, tx.blob_fee),
      ('payout', 3, 'l1_fee', null, tx.l1_fee),
      ('payout', 4, 'operator_fee', null, tx.operator_fee)
  ) as entry (stage, place, reason, address, amount)
  left join evm_private.fee_rules as rule
    on rule.chain_id = fee_diffs.chain_id
    and rule.fee = entry.reason
    and rule.blocks @> tx.block_number
    and entry.stage = 'payout'
  -- A fee that nobody receives is burned.
  where entry.amount <> 0 and (entry.address is not null or rule.recipient is not null)
$$;

comment on function evm_private.fee_diffs is
  'The fees that senders paid and others received, and the mints of deposits.';
