-- The OP Stack, with fees that can be paid in a token, and a token that moves the coin itself.
-- Source: celo-kona, crates/celo-revm.

create or replace function evm_private.celo_token_frames()
returns setof evm.traces
language sql stable
as $$
  select chain_id, block_number, block_time, tx_index, trace_index, subtraces, reverted, tx_hash,
         trace_address, type, call_type, reward_type,
         substr(input, 13, 20), substr(input, 45, 20), evm.uint256(substr(input, 65, 32)),
         gas, gas_used, input, output, error, revert_reason, extra
  from pg_temp.staged_traces
  where to_address = E'\\x00000000000000000000000000000000000000fd'
    and call_type = 'call' and not reverted and length(input) >= 96
    and chain_id in (select chain_id from evm.chains where family = 'celo')
    -- Decided before the scan, which other chains are so spared.
    and exists (select from evm.chains where family = 'celo')
$$;

comment on function evm_private.celo_token_frames is
  'The staged calls of Celo''s transfer precompile, with the parties and the value of their input. '
  'It fails for any caller but the CELO token.';

create or replace function evm_private.celo_diffs(chain_id bigint)
returns setof evm.balance_diffs
language sql stable
as $$
  select * from evm_private.ethereum_diffs($1)
  where not (evm_private.is_fee(reason) and (block_number, tx_index) in (
    select block_number, tx_index from pg_temp.staged_transactions
    where evm_private.json_bytes(extra -> 'feeCurrency') <> evm_private.zero_address()))
$$;
