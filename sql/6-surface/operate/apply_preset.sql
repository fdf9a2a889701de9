create or replace function evm_private.reindex_transfers(former evm.chains, chain evm.chains)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  added constant bytea[] := evm_private.added_wrappers(former, chain);
begin
  if added = '{}' and (former.family = 'celo') = (chain.family = 'celo') then
    return;
  end if;
  -- These rows keep their keys, so a reindex can mend them where they are.
  perform evm.reindex(subscription, 0, evm_private.highest_block())
  from evm_private.outdated_transfers(former, chain) as subscription;
  perform evm_private.forget_leftovers(chain.chain_id, evm_private.blocks_between(0, null));
  perform evm_private.forget_checkpoints(chain.chain_id, added);
end;
$$;

create or replace function evm_private.transfers_changed()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  perform evm_private.reindex_transfers(old, new);
  return null;
end;
$$;

-- Triggers fire in the order of their names, so rules_changed has taken the locks.
create or replace trigger transfers_changed
after update on evm.chains
for each row when (old.family <> new.family)
execute function evm_private.transfers_changed();

create or replace function evm.apply_preset(chain_id bigint)
returns void
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  preset evm_private.chain_presets;
  former evm.chains;
begin
  perform evm_private.require_chain($1);
  select * into preset from evm_private.chain_presets as known where known.chain_id = $1;
  perform evm_private.refuse(
    format('pg-evm has no preset for chain %s', $1), 'Set its family and wrappers in evm.chains.')
  where preset.chain_id is null;
  perform evm_private.begin_edit($1);
  perform evm_private.lock_subscriptions(evm_private.subscriptions_on($1));

  update evm.chains as chain
  set family = preset.family, balance_source = null, native_withdrawals = null,
      (balance_caveat, exact_from_block) = (
        select caveat, until_block from evm_private.caveat_presets as known
        where known.chain_id = $1 and about = 'balances')
  where chain.chain_id = $1 and preset.family <> 'unknown';
  select * into former from evm.chains as chain where chain.chain_id = $1;
  update evm.chains as chain set wrappers = chain.wrappers || preset.wrappers
  where chain.chain_id = $1;
  perform evm_private.reindex_transfers(former, chain)
  from evm.chains as chain where chain.chain_id = $1;

  -- The first release guessed the block of Pectra on Gnosis.
  update evm.fee_recipients as rule set from_block = 0
  where (rule.chain_id, rule.fee, rule.from_block) = ($1, 'blob_fee', 39834365) and $1 = 100;
end;
$$;

comment on function evm.apply_preset is
  'Moves a chain that an earlier release added to today''s family and wrappers, and keeps your own '
  'rows of rules. Transfers that gain rows by that are reindexed. Stored native diffs stay, and '
  'evm.status names their blocks.';
