create or replace function evm_private.rules_differ(one evm.chains, other evm.chains)
returns boolean
language sql immutable
as $$
  select one.balance_source <> other.balance_source or one.family <> other.family
    -- An unknown chain has Ethereum's rules already.
    and not array[one.family, other.family] <@ '{unknown,ethereum}'
$$;

create or replace function evm_private.added_wrappers(former evm.chains, chain evm.chains)
returns bytea[]
language sql stable
as $$
  select array(
    select evm.address(wrapper) from unnest(chain.wrappers) as wrapper
    where wrapper <> all (former.wrappers));
$$;

create or replace function evm_private.outdated_transfers(former evm.chains, chain evm.chains)
returns setof text
language sql stable
set search_path = pg_catalog, pg_temp
as $$
  select matcher.subscription
  from evm_private.matchers as matcher, evm_private.added_wrappers(former, chain) as added
  where matcher.chain_id = chain.chain_id
    and ((matcher.root || matcher.includes) && '{token_transfers,token_balances}'
        and added && coalesce(matcher.tokens, added)
      or 'native_transfers' = any (matcher.root || matcher.includes)
        and (former.family = 'celo') <> (chain.family = 'celo'));
$$;

comment on function evm_private.outdated_transfers is
  'The subscriptions whose transfers or token diffs would be others under the `former` settings.';

create or replace function evm_private.note_former_rules(chain_id bigint, blocks int8multirange)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  insert into evm_private.former_rules as former (chain_id, blocks)
  select $1, $2 where not isempty($2)
  on conflict (chain_id) do update set blocks = former.blocks + excluded.blocks;
$$;

create or replace function evm_private.native_diff_blocks(chain_id bigint)
returns int8multirange
language sql stable
set search_path = pg_catalog, pg_temp
as $$
  select range_agg(blocks)
  from (
    select entry.blocks from evm_private.leftovers as entry
    where entry.chain_id = $1 and 'native_balances' = any (entry.root || entry.includes)
    union all
    select progress.covered
    from evm_private.matchers as matcher
    join evm_private.progress as progress using (subscription)
    where matcher.chain_id = $1 and 'native_balances' = any (matcher.root || matcher.includes)
    union all
    -- Rows can outlive every record of them.
    select evm_private.blocks_between(min(block_number), max(block_number))
    from evm.balance_diffs as diff
    where diff.chain_id = $1 and token = evm.native()
    having min(block_number) is not null
  ) as derived;
$$;

comment on function evm_private.native_diff_blocks is
  'The blocks for which any native diffs may have been derived. NULL if there are none.';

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
  former_fees constant evm_private.fee_rules[] := array(
    select rule from evm_private.fee_rules as rule where chain_id = new.chain_id order by rule);
begin
  perform evm_private.begin_edit(new.chain_id);
  perform evm_private.lock_subscriptions(
    deriving || array(select evm_private.outdated_transfers(old, new)));

  if new.family <> old.family then
    perform evm_private.drop_fee_presets(old);
    perform evm_private.add_fee_presets(new.chain_id);
  end if;

  -- Families without logic differ only in their rows, which the user may have had already.
  if new.balance_source = old.balance_source
    and not exists (
      select from evm_private.families where name in (old.family, new.family) and has_logic)
    and former_fees = array(
      select rule from evm_private.fee_rules as rule where chain_id = new.chain_id order by rule)
  then
    return null;
  end if;

  -- A job that was planned before has read other parts than the new rules need.
  update evm_private.matchers set version = nextval('evm_private.versions')
  where subscription = any (deriving);
  perform evm_private.note_former_rules(new.chain_id, evm_private.native_diff_blocks(new.chain_id));
  perform evm_private.forget_checkpoints(new.chain_id, array[evm.native()]);
  return null;
end;
$$;

comment on function evm_private.rules_changed is
  'Notes which stored diffs follow the rules that the chain had before. They stay until a landing '
  'derives their blocks again.';

create or replace function evm_private.rules_replaced()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  deleted evm.chains;
begin
  if tg_op = 'DELETE' then
    insert into evm_private.former_rules (chain_id, blocks, family, balance_source)
    values (old.chain_id, '{}', old.family, old.balance_source)
    on conflict (chain_id) do update
    set family = excluded.family, balance_source = excluded.balance_source;
    return null;
  end if;

  select family, balance_source into deleted.family, deleted.balance_source
  from evm_private.former_rules where chain_id = new.chain_id;
  -- An earlier release left no note of a chain that it deleted.
  if evm_private.rules_differ(deleted, new) is not false then
    perform evm_private.note_former_rules(
      new.chain_id, evm_private.native_diff_blocks(new.chain_id));
  end if;
  return null;
end;
$$;

comment on function evm_private.rules_replaced is
  'A deleted chain leaves its final diffs, and may be added again under other rules.';

create or replace trigger rules_replaced
after insert or delete on evm.chains
for each row execute function evm_private.rules_replaced();

create or replace trigger queue_rules_edit
before update of family, balance_source on evm.chains
for each statement execute function evm_private.queue_edit();

create or replace trigger rules_changed
after update on evm.chains
for each row when (old.family <> new.family or old.balance_source <> new.balance_source)
execute function evm_private.rules_changed();
