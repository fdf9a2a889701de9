-- ArbOS pays fees, refunds and deposits outside the EVM. Nitro's tracers list those payments in
-- each root frame, so there are no fee rules here. Source: nitro, arbos/tx_processor.go.

create or replace function evm_private.is_run_by_arbos(tx_type integer)
returns boolean
language sql immutable parallel safe
return coalesce(tx_type in (100, 105, 106), false);

comment on function evm_private.is_run_by_arbos is
  'Whether this is Arbitrum''s deposit, retryable or internal transaction. They run outside the '
  'EVM, so a failure undoes none of the payments that were made before it.';

create or replace function evm_private.nitro_block(chain_id bigint)
returns bigint
language sql stable
return case when chain_id = 42161 then 22207818 else (
  select 0 from evm.chains as chain
  where chain.chain_id = nitro_block.chain_id and chain.family = 'arbitrum'
) end;

comment on function evm_private.nitro_block is
  'The first block that Nitro made, below which only arbtrace_block traces. NULL on other chains.';

create or replace function evm_private.arbos_payments()
returns table (
  block_number bigint, block_time timestamptz, tx_index bigint, tx_hash bytea, stage text,
  place bigint, purpose text, from_address bytea, to_address bytea, value numeric
)
language sql stable
as $$
  select root.block_number, root.block_time, root.tx_index, root.tx_hash, list.stage,
         -- Nitro lists self-destructs in random order, but every reply must give the same keys.
         row_number() over (
           partition by root.block_number, root.tx_index, list.stage
           order by amount = 0, case when purpose = 'selfDestruct' then payer end nulls first,
                    entry.place),
         purpose, payer, payee, amount
  from pg_temp.staged_traces as root
  cross join (values ('charge', 'beforeEVMTransfers'), ('payout', 'afterEVMTransfers'))
    as list (stage, field)
  cross join jsonb_path_query(root.extra -> list.field, 'strict $[*]', silent => true)
    with ordinality as entry (payment, place)
  cross join lateral (
    select payment ->> 'purpose',
           evm_private.json_bytes(payment -> 'from'), evm_private.json_bytes(payment -> 'to'),
           evm_private.json_quantity(payment -> 'value')
  ) as paid (purpose, payer, payee, amount)
  where root.trace_address = '{}'
$$;

create or replace function evm_private.listing_roots()
returns setof evm.traces
language sql stable
as $$
  select * from pg_temp.staged_traces
  where trace_address = '{}' and extra ?| '{beforeEVMTransfers,afterEVMTransfers}'
$$;

comment on function evm_private.listing_roots is 'The staged roots that list what ArbOS paid.';

create or replace function evm_private.arbitrum_diffs(chain_id bigint)
returns setof evm.balance_diffs
language plpgsql stable
set search_path = pg_catalog, pg_temp
as $$
#variable_conflict use_column
declare
  arb_sys constant bytea := '\x0000000000000000000000000000000000000064';
  token_manager constant bytea := '\x0000000000000000000000000000000000000073';
  l1_fee_pool constant bytea := '\xa4b00000000000000000000000000000000000f6';
begin
  perform evm_private.refuse_reply(root.block_number, format(
    'the trace of transaction %s lacks beforeEVMTransfers and afterEVMTransfers, so its fees and '
    'deposits are not known. Use a node whose callTracer lists them', root.tx_index))
  from pg_temp.staged_traces as root
  join evm.chains as chain on chain.chain_id = $1
  where root.trace_address = '{}' and root.tx_index is not null
    and (root.block_number, root.trace_index) not in (
      select block_number, trace_index from evm_private.listing_roots())
    -- Where a caveat says that balances are not exact, the receipt's fee will do.
    and (chain.balance_caveat is null or root.block_number >= chain.exact_from_block);

  return query
  with payment as (
    select *, sum(value) filter (where purpose = 'gasRefund')
                over (partition by block_number, tx_index) as refund,
           bool_or(purpose = 'feePayment') over (partition by block_number, tx_index) as has_paid
    from evm_private.arbos_payments()
  )
  select $1, block_number, block_time,
         evm_private.diff_index(tx_index, stage, 2 * payment.place + side.place),
         tx_index, null::bigint, 0, null::integer, tx_hash,
         side.address, evm.native(), side.counterparty,
         case
           when purpose in ('feePayment', 'gasRefund') then 'gas_fee'
           when purpose = 'tip' then 'priority_fee'
           when purpose = 'feeCollection' and to_address = l1_fee_pool then 'l1_fee'
           when purpose = 'feeCollection' then 'base_fee'
           when from_address is null then 'mint'
           when to_address is null then 'burn'
           when purpose = 'escrow' then 'escrow'
           else 'refund'
         end,
         side.amount
  from payment
  -- One row for the gas that was used, as on other chains.
  cross join evm_private.sides(from_address, to_address, case
    when purpose = 'feePayment' then value - coalesce(refund, 0)
    when purpose = 'gasRefund' and has_paid then 0
    else value
  end) as side

  union all

  -- In the frames that ArbOS makes up, the zero address stands for nobody.
  select chain_id, block_number, block_time, diff_index, tx_index, log_index, log_fingerprint,
         trace_index, tx_hash, address, token, case when made_up is null then counterparty end,
         coalesce(made_up, reason), amount
  from evm_private.frame_diffs() as diff
  left join (
    select block_number, tx_index, true as is_retryable
    from pg_temp.staged_transactions where type = 105
  ) as tx using (block_number, tx_index)
  cross join lateral (
    select case when amount < 0 then address else counterparty end,
           case when amount < 0 then counterparty else address end
  ) as party (payer, payee)
  cross join lateral (
    select case
      when is_retryable and payer = evm_private.zero_address() then 'mint'
      when payer = arb_sys and payee = evm_private.zero_address() then 'burn'
    end
  ) as kind (made_up)
  where made_up is null or address <> evm_private.zero_address()

  union all

  -- The list names each contract that is really destroyed, which the header does not tell.
  select $1, block_number, frame.block_time,
         evm_private.diff_index(tx_index, 'frame', 2::bigint * frame.trace_index),
         tx_index, null, 0, frame.trace_index, frame.tx_hash,
         from_address, evm.native(), null, 'burn', -frame.value
  from evm_private.self_destructs() as frame
  join payment using (block_number, tx_index, from_address)
  where purpose = 'selfDestruct' and frame.to_address = from_address and frame.value > 0

  union all

  -- A chain's owner may let accounts mint and burn the coin. No list or frame has that value.
  select $1, block_number, frame.block_time,
         evm_private.diff_index(tx_index, 'frame', 2::bigint * frame.trace_index),
         tx_index, null, 0, frame.trace_index, frame.tx_hash,
         from_address, evm.native(), null, method.reason,
         method.sign * evm.uint256(substr(input, 5, 32))
  from pg_temp.staged_traces as frame
  join (values ('\xa6f0f7c7'::bytea, 'mint', 1), ('\x1c679a3c', 'burn', -1))
    as method (selector, reason, sign) on method.selector = substr(input, 1, 4)
  join pg_temp.staged_blocks as block using (block_number)
  where to_address = token_manager and call_type = 'call' and not reverted
    and length(input) >= 36 and substr(input, 5, 32) <> evm_private.zero_word()
    -- The header holds the version of ArbOS. Before 41, such a call succeeds and does nothing.
    and substr(block.mix_hash, 17, 8) >= int8send(41)

  union all

  select * from evm_private.fee_diffs($1)
  where reason = 'gas_fee' and (block_number, tx_index) not in (
    select block_number, tx_index from evm_private.listing_roots());
end;
$$;
