create or replace function evm.reconcile(chain_id bigint)
returns bigint
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  queued bigint;
begin
  perform evm_private.require_chain($1);
  perform evm_private.begin_edit($1);
  perform evm_private.lock_lookups($1);

  insert into evm.balance_checks as checked (chain_id, block_number, address, token)
  select balance.chain_id, balance.block_number, balance.address, balance.token
  from evm.balances as balance
  where balance.chain_id = $1 and balance.block_number is not null
  on conflict on constraint balance_checks_pkey
  do update set due_at = now(), attempts = 0, automatic = false;
  get diagnostics queued = row_count;

  perform evm_private.wake_runners();
  return queued;
end;
$$;

comment on function evm.reconcile is
  'Has the node confirm every row of evm.balances on a chain, and returns how many. A runner '
  'writes the outcomes to evm.balance_checks.';
