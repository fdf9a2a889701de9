create or replace function evm.apply_preset(chain_id bigint)
returns void
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  preset evm_private.chain_presets;
  former evm.chains;
  added bytea[];
  becomes_celo boolean;
begin
  perform evm_private.require_chain($1);
  select * into preset from evm_private.chain_presets as known where known.chain_id = $1;
  perform evm_private.refuse(
    format('pg-evm has no preset for chain %s', $1), 'Set its family and wrappers in evm.chains.')
  where preset.chain_id is null;
  perform evm_private.begin_edit($1);
  perform evm_private.lock_subscriptions(evm_private.subscriptions_on($1));
  select * into former from evm.chains as chain where chain.chain_id = $1;

  update evm.chains as chain
  set family = preset.family, balance_source = null, native_withdrawals = null,
      (balance_caveat, exact_from_block) = (
        select caveat, until_block from evm_private.caveat_presets as known
        where known.chain_id = $1 and about = 'balances')
  where chain.chain_id = $1 and preset.family <> 'unknown';
  update evm.chains as chain set wrappers = chain.wrappers || preset.wrappers
  where chain.chain_id = $1;
  -- The first release guessed the block of Pectra on Gnosis.
  update evm.fee_recipients as rule set from_block = 0
  where (rule.chain_id, rule.fee, rule.from_block) = ($1, 'blob_fee', 39834365) and $1 = 100;

  -- These only gain rows, so a reindex can mend them where they are.
  added := array(
    select evm.address(wrapper) from unnest(preset.wrappers) as wrapper
    where wrapper <> all (former.wrappers));
  becomes_celo := preset.family = 'celo' and former.family <> 'celo';
  perform evm.reindex(matcher.subscription, 0, evm_private.highest_block())
  from evm_private.matchers as matcher
  where matcher.chain_id = $1
    and ((matcher.root || matcher.includes) && '{token_transfers,token_balances}'
        and added && coalesce(matcher.tokens, added)
      or 'native_transfers' = any (matcher.root || matcher.includes) and becomes_celo);
  if added <> '{}' or becomes_celo then
    perform evm_private.forget_leftovers($1, evm_private.blocks_between(0, null));
    perform evm_private.forget_checkpoints($1, added);
  end if;
end;
$$;

comment on function evm.apply_preset is
  'Moves a chain that an earlier release added to today''s family and wrappers, and keeps your own '
  'rows of rules. Transfers that gain rows by that are reindexed. Stored native diffs stay, and '
  'evm.status names their blocks.';
