create or replace function evm_private.derive_contracts(chain_id bigint)
returns setof evm.contracts
language sql stable
as $$
  select frame.chain_id, frame.block_number, frame.block_time, frame.tx_index, frame.trace_index,
         frame.tx_hash, frame.to_address, top.from_address,
         case when frame.trace_address <> '{}' then frame.from_address end,
         frame.input, coalesce(frame.output, '')
  from pg_temp.staged_traces as frame
  left join pg_temp.staged_traces as top
    on top.block_number = frame.block_number
    and top.tx_index = frame.tx_index
    and top.trace_address = '{}'
  where frame.type = 'create' and not frame.reverted and frame.to_address is not null
$$;

comment on function evm_private.derive_contracts is
  'The staged creations that succeeded and were not undone by an ancestor.';
