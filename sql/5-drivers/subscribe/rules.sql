create or replace function evm_private.rules_differ(one evm.chains, other evm.chains)
returns boolean
language sql immutable
as $$
  select one.balance_source <> other.balance_source or one.family <> other.family
    -- An unknown chain has Ethereum's rules already.
    and not array[one.family, other.family] <@ '{unknown,ethereum}'
$$;

create or replace function evm_private.rules_changed()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  deriving constant text[] := array(
    select matcher.subscription from evm_private.matchers as matcher
    where matcher.chain_id = new.chain_id
      and (matcher.root || matcher.includes) && '{native_balances,native_transfers}');
begin
  -- A job that was planned before has read other parts than the new rules need.
  perform evm_private.lock_subscriptions(deriving);
  update evm_private.matchers set version = nextval('evm_private.versions')
  where subscription = any (deriving);

  insert into evm_private.former_rules as former (chain_id, blocks)
  select new.chain_id, range_agg(blocks)
  from (
    select entry.blocks from evm_private.stored as entry
    where entry.chain_id = new.chain_id and 'native_balances' = any (entry.root || entry.includes)
    union all
    -- Rows can outlive every record of them.
    select evm_private.blocks_between(min(block_number), max(block_number))
    from evm.balance_diffs as diff
    where diff.chain_id = new.chain_id and token = evm.native()
    having min(block_number) is not null
  ) as derived
  having count(*) > 0
  on conflict (chain_id) do update set blocks = former.blocks + excluded.blocks;

  perform evm_private.forget_checkpoints(new.chain_id, array[evm.native()]);
  perform evm_private.add_fee_presets(new.chain_id) where new.family <> old.family;
  return null;
end;
$$;

comment on function evm_private.rules_changed is
  'Notes which stored diffs follow the rules that the chain had before. They stay until a landing '
  'derives their blocks again.';

create or replace trigger queue_rules_edit
before update of family, balance_source on evm.chains
for each statement execute function evm_private.queue_edit();

create or replace trigger rules_changed
after update on evm.chains
for each row when (evm_private.rules_differ(old, new))
execute function evm_private.rules_changed();
