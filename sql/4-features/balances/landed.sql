create or replace function evm_private.note_money_landed(
  chain_id bigint, demands evm_private.demand[]
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  insert into evm_private.unsettled (chain_id, subscription, blocks, has_diffs)
  select $1, matcher.subscription, piece,
         (matcher.includes || matcher.dataset) && '{native_balances,token_balances}'
  from unnest(demands) as demand
  join evm_private.matchers as matcher using (subscription)
  cross join unnest(demand.blocks) as piece
  where (matcher.includes || matcher.dataset) && '{native_balances,token_balances,token_transfers}';
end;
$$;

comment on function evm_private.note_money_landed is
  'Notes the blocks in which transfers or diffs were written, for evm_private.settle.';

create or replace function evm_private.note_new_members()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  insert into evm_private.unsettled (chain_id, subscription, members)
  select scope.chain_id, scope.subscription, array_agg(member.address_bytes)
  from evm_private.balance_scopes as scope
  join (select *, row_number() over () / 20000 as batch from members) as member using (watchlist)
  where scope.is_anchored
  group by scope.chain_id, scope.subscription, member.batch;
  if found then
    perform evm_private.wake_runners();
  end if;
  return null;
end;
$$;

comment on function evm_private.note_new_members is
  'Notes new members of a watchlist for evm_private.settle, which makes them accounts.';

-- A member has a balance even if it never gets a diff.
create or replace trigger anchor_new_members
after insert on evm.watchlist_addresses
referencing new table as members
for each statement execute function evm_private.note_new_members();

create or replace trigger anchor_changed_members
after update on evm.watchlist_addresses
referencing new table as members
for each statement execute function evm_private.note_new_members();
