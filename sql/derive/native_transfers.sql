-- DELEGATECALL repeats its parent's value, and CALLCODE leaves the value with the caller.
create or replace function evm_private.moving_frames()
returns setof evm.traces
language sql stable
as $$
  select *
  from pg_temp.staged_traces as frame
  where frame.value > 0
    and not frame.reverted
    and frame.from_address is not null
    and frame.to_address is not null
    and case frame.type
      when 'call' then frame.call_type = 'call'
      when 'create' then true
      when 'selfdestruct' then frame.from_address <> frame.to_address
    end
$$;

comment on function evm_private.moving_frames is 'The staged frames whose value changed hands.';

create or replace function evm_private.derive_native_transfers(chain_id bigint)
returns setof evm.native_transfers
language sql stable
as $$
  select frame.chain_id, frame.block_number, frame.block_time, frame.tx_index, frame.tx_hash,
         frame.trace_address, frame.from_address, frame.to_address, frame.value
  from evm_private.moving_frames() as frame

  union all

  select tx.chain_id, tx.block_number, tx.block_time, tx.tx_index, tx.tx_hash,
         '{}', tx.from_address, coalesce(tx.to_address, receipt.contract_address), tx.value
  from pg_temp.staged_transactions as tx
  join pg_temp.staged_receipts as receipt using (block_number, tx_index)
  where tx.value > 0
    -- Before Byzantium a failure used all the gas, so gas left over proves success.
    -- With none left only a trace can tell, and balance_caveat says so.
    and coalesce(receipt.success, receipt.gas_used < tx.gas)
    and tx.from_address is not null
    and coalesce(tx.to_address, receipt.contract_address) is not null
    and not exists (
      select from pg_temp.staged_parts as staged
      where staged.block_number = tx.block_number and staged.part = 'traces'
    )
$$;

comment on function evm_private.derive_native_transfers is
  'Value that moved: every frame in blocks staged with traces, and the top level in the others.';
