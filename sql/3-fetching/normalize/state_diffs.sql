-- geth and its forks show an account as deleted once it has reached SELFDESTRUCT, even if that was
-- undone or, from Cancun on, spared it. They then say nothing of what did happen to it.
create or replace function evm_private.restore_survivors(chain_id bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
begin
  with survivor as (
    select deletion.*
    from pg_temp.staged_deletions as deletion
    where (block_number, tx_index) in (
        select block_number, tx_index from pg_temp.staged_receipts where not success)
      or (block_number, tx_index, address) in (
        select block_number, tx_index, unnest(array[from_address, to_address])
        from pg_temp.staged_traces where reverted
        union
        select block_number, tx_index, from_address from evm_private.self_destructs()
        except
        select block_number, tx_index, from_address
        from evm_private.destroying_frames(restore_survivors.chain_id))
  ),
  shown as (
    delete from pg_temp.staged_state_diffs as diff
    using survivor
    where (diff.block_number, diff.tx_index, diff.address)
      = (survivor.block_number, survivor.tx_index, survivor.address)
    returning diff.*
  ),
  change (block_number, tx_index, address, field, amount) as (
    select block_number, tx_index, address, 'balance', amount
    from evm_private.ethereum_diffs(restore_survivors.chain_id)
    union all
    select block_number, tx_index, from_address, 'nonce', 1 from pg_temp.staged_transactions
    union all
    select block_number, tx_index, from_address, 'nonce', 1 from pg_temp.staged_traces
    where type = 'create' and not reverted and trace_address <> '{}'
  )
  insert into pg_temp.staged_state_diffs
    (chain_id, block_number, block_time, tx_index, tx_hash, address, field, before, after)
  select restore_survivors.chain_id, block_number, block.block_time, tx_index, net.tx_hash, address,
         field, old.word, evm_private.abi_word(evm.uint256(old.word) + net.amount)
  from (
    select block_number, tx_index, tx_hash, address, field, sum(amount) as amount
    from change join survivor using (block_number, tx_index, address)
    group by block_number, tx_index, tx_hash, address, field
  ) as net
  join pg_temp.staged_blocks as block using (block_number)
  left join shown using (block_number, tx_index, address, field)
  cross join coalesce(shown.before, evm_private.zero_word()) as old (word)
  where net.amount <> 0 and case
    when evm.uint256(old.word) + net.amount >= 0 then true
    else evm_private.refuse_reply(block_number, format(
      'the trace of transaction %s spends more than its state diff allows', tx_index)) is null
  end;
end;
$$;

comment on function evm_private.restore_survivors is
  'Replaces each staged deletion that a receipt or the frames disprove by the changes of balance '
  'and nonce that they show.';

-- reth and anvil leave out of stateDiff a contract that one transaction creates and destroys,
-- although its address may have been funded before.
create or replace function evm_private.add_swept_balances(chain_id bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
begin
  insert into pg_temp.staged_state_diffs
    (chain_id, block_number, block_time, tx_index, tx_hash, address, field, before, after)
  select add_swept_balances.chain_id, block_number, block_time, tx_index, tx_hash, address,
         'balance', evm_private.abi_word(-sum(amount)), evm_private.zero_word()
  from evm_private.ethereum_diffs(add_swept_balances.chain_id)
  join (
    (select block_number, tx_index, from_address
     from evm_private.destroying_frames(add_swept_balances.chain_id)
     intersect
     select block_number, tx_index, to_address from pg_temp.staged_traces
     where type = 'create' and not reverted)
    except
    select block_number, tx_index, address from pg_temp.staged_state_diffs where field = 'balance'
  ) as swept (block_number, tx_index, address) using (block_number, tx_index, address)
  where block_number in (
    select block_number from pg_temp.staged_parts where part = 'state_diffs' and dialect = 'parity')
  group by block_number, block_time, tx_index, tx_hash, address
  having sum(amount) < 0;
end;
$$;

comment on function evm_private.add_swept_balances is
  'Adds the balances that the staged frames show as swept, and the state diffs leave out.';

create or replace function evm_private.unbalanced_blocks()
returns setof bigint
language sql
stable
as $$
  select block_number
  from (
    select block_number, sum(evm.uint256(after) - evm.uint256(before)) as total
    from pg_temp.staged_state_diffs
    where field = 'balance' and block_number in (
      select block_number from pg_temp.staged_parts
      where part = 'state_diffs' and dialect = 'parity')
    group by block_number
  ) as net
  join pg_temp.staged_blocks as block using (block_number)
  cross join lateral (
    select net.total + coalesce(block.base_fee_per_gas * block.gas_used, 0)
  ) as unburned (amount)
  -- Many chains burn nothing. Blob fees burn too, at a whole price that the header does not give.
  where net.total <> 0
    and (unburned.amount > 0 or unburned.amount % nullif(block.blob_gas_used, 0) <> 0)
$$;

comment on function evm_private.unbalanced_blocks is
  'The blocks whose staged stateDiff has coin come from nowhere.';

create or replace function evm_private.complete_state_diffs(chain_id bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
begin
  perform evm_private.refuse_reply(block_number, format(
    'a state diff names transaction %s, which is not in the block', evm.hex(tx_hash)))
  from (
    select block_number, tx_hash from pg_temp.staged_state_diffs
    except
    select block_number, tx_hash from pg_temp.staged_transactions
  ) as unlisted
  join pg_temp.staged_blocks as block using (block_number)
  where tx_hash <> evm_private.state_sync_hash(block_number, block.hash);

  if exists (select from pg_temp.staged_deletions) then
    perform evm_private.restore_survivors(chain_id);
  end if;
  if exists (select from pg_temp.staged_parts where part = 'state_diffs' and dialect = 'parity')
    and exists (select from pg_temp.staged_traces where type = 'selfdestruct')
  then
    perform evm_private.add_swept_balances(chain_id);
  end if;

  update pg_temp.staged_state_diffs as diff
  set diff_key = ('x' || encode(substr(
    sha256(diff.address || convert_to(diff.field, 'UTF8') || coalesce(diff.slot, '')), 1, 8
  ), 'hex'))::bit(64)::bigint
  where diff.diff_key is null;
end;
$$;

comment on function evm_private.complete_state_diffs is
  'Checks the staged state diffs, mends what their tracer is known to get wrong, and keys them.';
