-- From Cancun on, an old contract that names itself as heir changes nothing. Tracers built on revm
-- (reth, anvil) have then filled the frame with the transaction's previous transfer. Such an echo
-- shows by naming another contract than the one whose code is running.
create or replace function evm_private.self_destructs()
returns setof evm.traces
language sql stable
as $$
  select *
  from pg_temp.staged_traces as frame
  where frame.type = 'selfdestruct'
    and not frame.reverted
    and (frame.block_number, frame.trace_index) not in (
      select echo.block_number, echo.trace_index
      from pg_temp.staged_traces as echo
      join pg_temp.staged_traces as parent
        on (parent.block_number, parent.tx_index) = (echo.block_number, echo.tx_index)
        and parent.trace_address = echo.trace_address[:cardinality(echo.trace_address) - 1]
      where echo.type = 'selfdestruct'
        and echo.from_address <> case
          when parent.call_type in ('delegatecall', 'callcode') then parent.from_address
          else parent.to_address
        end
        and exists (
          select from pg_temp.staged_traces as earlier
          where (earlier.block_number, earlier.tx_index) = (echo.block_number, echo.tx_index)
            and (earlier.from_address, earlier.to_address, earlier.value)
              = (echo.from_address, echo.to_address, echo.value)
            and earlier.trace_index < echo.trace_index
        )
    )
$$;

comment on function evm_private.self_destructs is 'The staged self-destructs that really happened.';

create or replace function evm_private.moving_frames()
returns setof evm.traces
language sql stable
as $$
  select *
  from (
    -- DELEGATECALL repeats its parent's value, and CALLCODE leaves the value with the caller.
    select * from pg_temp.staged_traces
    where not reverted
      -- Older nodes of Arbitrum give the payments of ArbOS the type INVALID.
      and (type in ('create', 'invalid') or (type = 'call' and call_type = 'call'))
    union all
    select * from evm_private.self_destructs() where from_address <> to_address
    union all
    select * from evm_private.celo_token_frames()
  ) as frame
  where frame.value > 0 and frame.from_address is not null and frame.to_address is not null
    -- On zkSync the bootloader is paid the fee. The deployer and MsgValueSimulator pass value on
    -- in a frame that names the payer again.
    and not (
      (frame.to_address = evm_private.bootloader()
        or frame.subtraces > 0 and frame.to_address in (
          evm_private.zksync_deployer(), E'\\x0000000000000000000000000000000000008009'))
      and (frame.block_number, frame.tx_index) in (
        select root.block_number, root.tx_index from evm_private.bootloader_roots() as root))
$$;

comment on function evm_private.moving_frames is 'The staged frames whose value changed hands.';

create or replace function evm_private.derive_native_transfers(chain_id bigint)
returns setof evm.native_transfers
language sql stable
as $$
  with move as (
    select chain_id, block_number, block_time, tx_index, tx_hash, trace_index, trace_address,
           from_address, to_address, value
    from evm_private.moving_frames()
  )
  select move.chain_id, move.block_number, move.block_time, move.tx_index, move.tx_hash,
         -- Under the bootloader too, the transaction's own payment has the top level's key.
         case when (move.block_number, move.trace_index) in (
           select own.block_number, min(own.trace_index)
           from move as own
           join evm_private.bootloader_roots() as root using (block_number, tx_index, value)
           group by own.block_number, own.tx_index
         ) then '{}' else move.trace_address end,
         move.from_address, move.to_address, move.value
  from move

  union all

  select tx.chain_id, tx.block_number, tx.block_time, tx.tx_index, tx.tx_hash,
         '{}', tx.from_address,
         coalesce(
           nullif(tx.to_address, evm_private.zksync_deployer()), receipt.contract_address,
           tx.to_address),
         tx.value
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
