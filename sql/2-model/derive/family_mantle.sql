-- The OP Stack, except that a receipt's l1Fee was part of its gasUsed until the Arsia fork, which
-- brought daFootprintGasScalar. Source: Mantle's op-geth, core/state_transition.go.
create or replace function evm_private.mantle_diffs(chain_id bigint)
returns setof evm.balance_diffs
language sql stable
as $$
  select * from evm_private.ethereum_diffs($1)
  where reason <> 'l1_fee' or (block_number, tx_index) in (
    select block_number, tx_index from pg_temp.staged_receipts where extra ? 'daFootprintGasScalar')
$$;
