create or replace function evm_private.watchlist_lock(watchlist text)
returns bigint
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select hashtextextended('pg-evm watchlist ' || watchlist, 0);
$$;

comment on function evm_private.watchlist_lock is
  'The key of a watchlist''s advisory lock. A new subscription to the list takes it exclusively, '
  'and new members take it shared at commit, so that whichever commits later sees the other.';

create or replace function evm_private.start_catch_ups()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  onward constant int8multirange := evm_private.blocks_between(new.from_block, null);
  -- A factory's list belongs to one chain, whose coverage lock its landing already holds.
  factory_chain constant bigint := (
    select min(matcher.chain_id)
    from evm.factories as factory
    join evm_private.matchers as matcher using (subscription)
    where factory.watchlist = new.watchlist
  );
begin
  if factory_chain is null then
    perform pg_advisory_xact_lock_shared(evm_private.watchlist_lock(new.watchlist));
  end if;
  perform evm_private.lock_coverage(used.chain_id)
  from (
    select chain_id from evm_private.matchers as matcher where matcher.watchlist = new.watchlist
    union
    select factory_chain where factory_chain is not null
    order by chain_id
  ) as used;

  -- A row is written even if nothing is covered yet: a job that is on its way with the shorter
  -- list adds its range here when it lands. `for update` makes an outdated snapshot fail.
  insert into evm_private.catch_ups (subscription, addresses, from_block, blocks)
  select progress.subscription, new.addresses, new.from_block, progress.covered * onward
  from evm_private.progress as progress
  join evm_private.matchers as matcher using (subscription)
  where matcher.watchlist = new.watchlist
  for update of progress;

  update evm_private.leftovers as leftover
  set blocks = leftover.blocks - onward
  where leftover.filter ->> 'watchlist' = new.watchlist and leftover.blocks && onward;

  delete from evm_private.watchlist_additions as addition where addition.id = new.id;
  perform evm_private.wake_runners();
  return null;
end;
$$;

comment on function evm_private.start_catch_ups is
  'Gives each subscription to the list a catch-up over the blocks that it covered without the new '
  'members. It runs at commit, so that an open transaction holds up no landing.';

drop trigger if exists start_catch_ups on evm_private.watchlist_additions;
create constraint trigger start_catch_ups
after insert on evm_private.watchlist_additions
deferrable initially deferred
for each row execute function evm_private.start_catch_ups();

create or replace function evm_private.watched_addresses(
  matcher evm_private.matchers, blocks int8multirange, catches_up boolean
)
returns bytea[]
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  most constant integer := evm_private.most_named_addresses();
  addresses bytea[];
begin
  if catches_up then
    select case when bool_and(catch_up.addresses is not null) then array_agg(distinct address) end
    into addresses
    from evm_private.catch_ups as catch_up
    left join unnest(catch_up.addresses) as address on true
    where catch_up.subscription = matcher.subscription
      and catch_up.blocks && watched_addresses.blocks;
  end if;

  addresses := coalesce(addresses, array(
    select member.address_bytes
    from evm.watchlist_addresses as member
    where member.watchlist = matcher.watchlist and coalesce(member.from_block, 0) < upper(blocks)
    order by coalesce(member.from_block, 0)
    limit most + 1
  ));
  return case when cardinality(addresses) <= most then addresses end;
end;
$$;

comment on function evm_private.watched_addresses is
  'The members that these blocks must be read for; NULL if they are too many to name to a node.';
