create or replace function evm_private.transfer_findings(chain_id bigint, blocks int8range)
returns setof evm_private.finding
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with move as not materialized (
    select *
    from (
      select 'evm.native_transfers', chain_id, block_number, tx_index, trace_address = '{}',
             from_address, to_address
      from evm.native_transfers
      union all
      select 'evm.balance_diffs', chain_id, block_number, tx_index, false,
             case when amount < 0 then address else counterparty end,
             case when amount < 0 then counterparty else address end
      from evm.balance_diffs
      where reason = 'transfer' and token = evm.native() and trace_index is not null
      union all
      select 'evm.contracts', chain_id, block_number, tx_index, false, null, null
      from evm.contracts
      union all
      select 'evm.traces', chain_id, block_number, tx_index, trace_address = '{}', null, null
      from evm.traces where not reverted and (value > 0 or type = 'create')
    ) as any_row (relation, chain_id, block_number, tx_index, is_top, from_address, to_address)
    where any_row.chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
  ),
  failed as materialized (
    select receipt.block_number, receipt.tx_index, tx.type, tx.from_address as sender
    from evm.receipts as receipt
    left join evm.transactions as tx
      on (tx.chain_id, tx.block_number, tx.tx_index) = ($1, receipt.block_number, receipt.tx_index)
      and tx.block_number >= lower($2) and tx.block_number < upper($2)
    where receipt.chain_id = $1
      and receipt.block_number >= lower($2) and receipt.block_number < upper($2)
      and not receipt.success and coalesce(receipt.root = evm_private.zero_word(), true)
      -- Where the type is not stored, an Arbitrum receipt may be of a transaction that ArbOS ran.
      and (tx.type is not null or receipt.extra -> 'gasUsedForL1' is null)
  )
  select distinct block_number, null::text, relation, 'transfer',
         format('transaction %s failed, but this has it take effect', tx_index)
  from move join failed using (block_number, tx_index)
  where is_top or not evm_private.is_run_by_arbos(type)

  union all

  -- ArbOS refunds a retryable's fee only right after its payment into escrow has failed.
  select distinct block_number, null, 'evm.native_transfers', 'transfer',
         format('transaction %s could not pay into escrow, but this has the payment', tx_index)
  from failed
  join evm.native_transfers as escrow using (block_number, tx_index)
  join evm.native_transfers as refund using (chain_id, block_number, tx_index)
  where chain_id = $1 and failed.type = 105
    and escrow.block_number >= lower($2) and escrow.block_number < upper($2)
    and refund.block_number >= lower($2) and refund.block_number < upper($2)
    and refund.trace_address = array[escrow.trace_address[1] + 1]
    and (escrow.from_address, refund.to_address) = (sender, sender)
    and refund.from_address not in (sender, evm_private.zero_address())

  union all

  select distinct block_number, null, relation, 'transfer', format(
    'transaction %s has the frame of zkSync''s bootloader as a transfer', tx_index)
  from move
  where from_address = evm_private.zero_address() and to_address = evm_private.bootloader()

  union all

  select distinct block_number, null, 'evm.traces', 'transfer',
         format('transaction %s has a frame that failed, but is not marked as reverted', tx_index)
  from evm.traces as frame
  where frame.chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
    and not reverted and evm_private.has_failed(error, revert_reason);
$$;

comment on function evm_private.transfer_findings is 'Finds transfers that did not happen.';

create or replace function evm_private.deletion_findings(chain_id bigint, blocks int8range)
returns setof evm_private.finding
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with deletion as materialized (
    select block_number, tx_index, address
    from evm.state_diffs as diff
    where diff.chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
      -- A delegation of EIP-7702 is cleared without any self-destruct.
      and field = 'code' and after = '' and substr(before, 1, 3) <> '\xef0100'
  ),
  disproof (block_number, tx_index, address, reason) as (
    select deletion.*, 'the transaction failed'
    from deletion join evm.receipts as receipt using (block_number, tx_index)
    where receipt.chain_id = $1 and not receipt.success
      and receipt.block_number >= lower($2) and receipt.block_number < upper($2)
    union all
    select deletion.*, 'its self-destruct was reverted'
    from deletion join evm.traces as frame using (block_number, tx_index)
    where frame.chain_id = $1 and frame.type = 'selfdestruct' and frame.from_address = address
      and frame.block_number >= lower($2) and frame.block_number < upper($2)
      and block_number <@ (
        select evm_private.whole_blocks(evm_private.stored_in($1, $2), '{traces}'))
    group by block_number, tx_index, address
    having bool_and(frame.reverted)
    union all
    -- What the account had when it was deleted is what its next change starts from.
    select block_number, tx_index, address, 'a later change shows it alive'
    from (
      select block_number, tx_index, address, before,
             lead(before) over later as next_before, lead(block_number) over later as next_block
      from evm.state_diffs as diff
      where diff.chain_id = $1 and address in (select address from deletion)
        and block_number >= lower($2) and block_number < upper($2)
      window later as (partition by address, field, slot order by block_number, tx_index)
    ) as change
    join deletion using (block_number, tx_index, address)
    -- Where some of its changes are not stored, it may have been created again.
    where next_before = before and exists (
      select from unnest(evm_private.stored_in($1, $2)) as entry
      where entry.blocks @> int8range(block_number, next_block, '[]')
        and (entry.root = 'blocks' and 'state_diffs' = any (entry.includes)
          or entry.root = 'state_diffs'
            and (entry.filter = '{}' or entry.filter -> 'address' ? evm.hex(address))))
  )
  select block_number, null, 'evm.state_diffs', 'state_diff', format(
    'transaction %s deletes %s, but %s', tx_index, evm.hex(address), min(reason))
  from disproof
  group by block_number, tx_index, address

  union all

  select block_number, null, 'evm.balance_diffs', 'state_diff', format(
    'transaction %s failed, but debits %s, which did not send it', tx_index, evm.hex(address))
  from evm.balance_diffs as diff
  join evm.receipts as receipt using (chain_id, block_number, tx_index)
  join evm.transactions as tx using (chain_id, block_number, tx_index)
  where chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
    and receipt.block_number >= lower($2) and receipt.block_number < upper($2)
    and tx.block_number >= lower($2) and tx.block_number < upper($2)
    and diff.reason = 'state_diff' and diff.amount < 0 and not receipt.success
    -- A chain's own types may have another account pay the fee.
    and tx.type <= 4 and diff.address <> tx.from_address;
$$;

comment on function evm_private.deletion_findings is
  'Finds accounts that a state diff deletes, although they live on.';

create or replace function evm_private.omission_findings(chain_id bigint, blocks int8range)
returns setof evm_private.finding
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with diff as not materialized (
    select * from evm.state_diffs as diff
    where diff.chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
  ),
  tx as not materialized (
    select * from evm.transactions as tx
    where tx.chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
  ),
  gain (relation, block_number, tx_index, amount, is_paid_for) as (
    select 'evm.state_diffs', block_number, tx_index,
           sum(evm.uint256(after) - evm.uint256(before)),
           -- Every block of the OP Stack has a deposit from this address, and deposits mint.
           not exists (
             select from diff where address = '\xdeaddeaddeaddeaddeaddeaddeaddeaddead0001')
    from diff
    where field = 'balance' and block_number <@ (
      select evm_private.whole_blocks(evm_private.stored_in($1, $2), '{state_diffs}'))
    group by block_number, tx_index
    union all
    select 'evm.balance_diffs', block_number, tx_index, sum(amount), min(amount) < 0
    from evm.balance_diffs as reported
    where reported.chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
      and reason = 'state_diff' and block_number <@ (
        select evm_private.whole_blocks(evm_private.stored_in($1, $2), '{native_balances}'))
    group by block_number, tx_index
  )
  select block_number, null, relation, 'state_diff', format(
    'the balances of transaction %s grow by %s wei in all, so an account that paid is missing',
    tx_index, amount)
  from gain
  left join tx using (block_number, tx_index)
  join evm.chains as chain on chain.chain_id = $1
  left join evm_private.chain_presets as preset on preset.chain_id = $1
  where amount > 0 and chain.balance_caveat is null
    and (chain.family in ('ethereum', 'op_stack')
      or chain.family = 'unknown' and preset.chain_id is null)
    and coalesce(tx.type <= 4 and tx.from_address <> evm_private.zero_address(), is_paid_for
      and not exists (
        select from evm.fee_recipients as rule where rule.chain_id = $1 and rule.fee = 'l1_fee'))

  union all

  -- An account that had never signed had no code, so its first authorization is a change.
  select nonce.block_number, null, 'evm.state_diffs', 'state_diff', format(
    'transaction %s sets the code of %s, but has no row for it',
    nonce.tx_index, evm.hex(nonce.address))
  from tx
  join diff as nonce using (block_number, tx_index)
  cross join lateral (
    select evm.uint256(nonce.before) + (nonce.address = tx.from_address)::integer
  ) as first_free (number)
  cross join lateral (
    select array_agg(case lower(signed ->> 'address')
      when evm.hex(evm_private.zero_address()) then '0x'
      else '0xef0100' || lower(substr(signed ->> 'address', 3)) end)
    from jsonb_array_elements(tx.authorization_list) as signed
    where evm_private.json_quantity(signed -> 'nonce') = first_free.number
  ) as delegated (codes)
  where tx.authorization_list is not null and nonce.field = 'nonce'
    and evm.uint256(nonce.after) = first_free.number + 1
    and evm.uint256(nonce.before) = 0 and '0x' <> all (delegated.codes)
    and not exists (
      select from diff as code
      where (code.block_number, code.tx_index, code.address, code.field)
        = (nonce.block_number, nonce.tx_index, nonce.address, 'code'));
$$;

comment on function evm_private.omission_findings is
  'Finds what the stateDiff of reth and anvil leaves out: swept balances and delegations.';
