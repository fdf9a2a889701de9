create or replace function evm_private.derive_token_diffs(chain_id bigint)
returns setof evm.balance_diffs
language sql stable
as $$
  select derive_token_diffs.chain_id, log.block_number, log.block_time,
         evm_private.diff_index(
           log.tx_index, 'log', 2 * (log.log_index & 17179869183) + log.is_credit::integer),
         log.tx_index, log.log_index, log.log_fingerprint, null::integer, log.tx_hash,
         side.address, log.token, nullif(side.counterparty, evm_private.zero_address()),
         case
           when side.counterparty <> evm_private.zero_address() then 'transfer'
           when log.is_credit then 'mint'
           else 'burn'
         end,
         case when log.is_credit then log.value else -log.value end
  from (
    -- A lateral VALUES list would be compiled anew for each log.
    select *, evm.uint256(transfer.value_word) as value, unnest('{f,t}'::boolean[]) as is_credit
    from evm_private.erc20_logs(derive_token_diffs.chain_id) as transfer
    where transfer.value_word <> evm_private.zero_word() and transfer.token <> evm.native()
  ) as log
  cross join lateral (
    select case when log.is_credit then log.to_address else log.from_address end,
           case when log.is_credit then log.from_address else log.to_address end
  ) as side (address, counterparty)
  -- The zero address stands for the supply, and is no holder.
  where side.address <> evm_private.zero_address()
$$;

comment on function evm_private.derive_token_diffs is
  'A debit and a credit for each staged ERC-20 transfer of more than nothing.';
