create or replace function evm_private.derive_token_diffs(chain_id bigint)
returns setof evm.balance_diffs
language sql stable
as $$
  select derive_token_diffs.chain_id, log.block_number, log.block_time,
         evm_private.diff_index(
           log.tx_index, 'log', 2 * (log.log_index & 17179869183) + side.place),
         log.tx_index, log.log_index, log.log_fingerprint, null::integer, log.tx_hash,
         side.address, log.token, nullif(side.counterparty, evm_private.zero_address()),
         case side.counterparty
           when evm_private.zero_address() then side.reason_with_zero else 'transfer'
         end,
         side.amount
  from (
    select *, evm.uint256(transfer.value_word) as value
    from evm_private.erc20_logs(derive_token_diffs.chain_id) as transfer
    where transfer.value_word <> decode(repeat('00', 32), 'hex') and transfer.token <> evm.native()
    -- Keeps the planner from decoding each log once for each side.
    offset 0
  ) as log
  cross join lateral (
    values
      (0, log.from_address, log.to_address, 'burn', -log.value),
      (1, log.to_address, log.from_address, 'mint', log.value)
  ) as side (place, address, counterparty, reason_with_zero, amount)
  -- The zero address stands for the supply, and is no holder.
  where side.address <> evm_private.zero_address()
$$;

comment on function evm_private.derive_token_diffs is
  'A debit and a credit for each staged ERC-20 transfer of more than nothing.';
