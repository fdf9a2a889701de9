create or replace function evm_private.note_former_members(
  watchlist text, addresses bytea[], from_block bigint
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  onward constant int8multirange := evm_private.blocks_between(from_block, null);
  matcher evm_private.matchers;
  doubt evm_private.handler_doubts;
begin
  perform evm_private.lock_subscriptions(evm_private.watchers(array[watchlist]));
  for matcher in
    select * from evm_private.handled_subscriptions as handled
    where handled.watchlist = note_former_members.watchlist and handled.store_raw
  loop
    perform evm_private.note_change(
      matcher.subscription,
      evm_private.first_row_of(matcher, addresses, (progress.covered + progress.dirty) * onward),
      'lost the rows of an address')
    from evm_private.progress as progress
    where progress.subscription = matcher.subscription;

    -- Where an edit has yet to land, the handler saw the rows of another filter.
    for doubt in
      select * from evm_private.handler_doubts
      where subscription = matcher.subscription and blocks && onward and predicate <> 'false'
        and predicate <> matcher.predicate
    loop
      matcher.unlisted_predicate := 'true';
      perform evm_private.note_change(
        matcher.subscription, evm_private.first_row_of(matcher, addresses, doubt.blocks * onward),
        'lost the rows of an address');
    end loop;
  end loop;
end;
$$;

comment on function evm_private.note_former_members is
  'Tells handlers the first block in which addresses that left a watchlist had rows. NULL '
  'addresses stand for the whole list.';

create or replace function evm_private.members_leaving()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  if not exists (select from evm_private.handled_subscriptions where watchlist is not null) then
    return null;
  elsif tg_op = 'TRUNCATE' then
    perform evm_private.note_former_members(watchlist, null, 0)
    from evm_private.handled_subscriptions
    group by watchlist;
  elsif tg_op = 'DELETE' then
    perform evm_private.note_former_members(
      watchlist, array_agg(address_bytes), min(coalesce(from_block, 0)))
    from removed
    group by watchlist;
  else
    perform evm_private.note_former_members(
      watchlist, array_agg(address_bytes), min(coalesce(was.from_block, 0)))
    from removed as was
    left join evm.watchlist_addresses as member using (watchlist, address_bytes)
    where member.address is null or member.from_block > coalesce(was.from_block, 0)
    group by watchlist;
  end if;
  return null;
end;
$$;

create or replace trigger members_leaving_by_delete
after delete on evm.watchlist_addresses
referencing old table as removed
for each statement execute function evm_private.members_leaving();

create or replace trigger members_leaving_by_update
after update on evm.watchlist_addresses
referencing old table as removed
for each statement execute function evm_private.members_leaving();

create or replace trigger members_leaving_by_truncate
before truncate on evm.watchlist_addresses
for each statement execute function evm_private.members_leaving();
