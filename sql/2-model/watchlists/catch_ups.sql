create or replace function evm_private.lock_for_commit()
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  is_landing constant boolean := evm_private.locked_chains() <> '{}';
  grown constant text[] := array(select distinct watchlist from evm_private.watchlist_additions);
  joined constant text[] := array(
    select distinct watchlist from evm_private.open_edits where watchlist is not null);
begin
  perform evm_private.await_subscriptions(evm_private.watchers(grown));

  -- Lookups read a subscription in several statements, which must all see the same one.
  perform evm_private.lock_chain_shared(chain_id), evm_private.take_lock('lookups ' || chain_id)
  from (select distinct chain_id from evm_private.open_edits order by 1) as edited;

  -- Of new members and a new subscription to their list, whichever commits later sees the other.
  -- A factory's list belongs to one chain, so for its landing the coverage lock does that.
  perform case when list = any (joined)
    then evm_private.mark_lock(name) else evm_private.take_lock(name) end
  from (select distinct unnest(grown || joined) order by 1) as changed (list)
  cross join concat('watchlist ', hashtextextended(list, 0)) as name
  where not (is_landing and list in (select watchlist from evm.factories));
  perform evm_private.await_subscriptions(evm_private.watchers(grown));

  perform evm_private.take_lock('coverage ' || chain_id)
  from (
    select chain_id from evm_private.matchers where watchlist = any (grown)
    union
    select chain_id from evm_private.open_edits where watchlist is not null
    order by 1
  ) as used;
  perform evm_private.limit_transaction();
end;
$$;

comment on function evm_private.lock_for_commit is
  'Takes the locks for all that this transaction has left for its commit, at once and in order.';

create or replace function evm_private.start_catch_up(addition evm_private.watchlist_additions)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  onward constant int8multirange := evm_private.blocks_between(addition.from_block, null);
begin
  -- A row is written even if nothing is covered yet: a job that is on its way with the shorter
  -- list adds its range here when it lands. `for update` makes an outdated snapshot fail.
  insert into evm_private.catch_ups (subscription, addresses, from_block, blocks)
  select progress.subscription, addition.addresses, addition.from_block,
         (progress.covered + evm_private.doubted_blocks(progress.subscription)) * onward
  from evm_private.progress as progress
  join evm_private.matchers as matcher using (subscription)
  where matcher.watchlist = addition.watchlist
  for update of progress;

  update evm_private.leftovers as leftover
  set blocks = leftover.blocks - onward
  where addition.watchlist in (
    leftover.filter ->> 'watchlist', leftover.filter #>> '{watched,list}')
    and leftover.blocks && onward;
end;
$$;

comment on function evm_private.start_catch_up is
  'Gives each subscription to the list a catch-up over the blocks that it covered without the new '
  'members.';

create or replace function evm_private.finish_edits()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  -- No such row is ever committed, so all that are visible are this transaction's.
  if not exists (select from evm_private.watchlist_additions where id = new.id)
    and not exists (select from evm_private.open_edits where id = new.id)
  then
    return null;
  end if;

  perform evm_private.lock_for_commit();
  perform evm_private.start_catch_up(addition) from evm_private.watchlist_additions as addition;
  perform evm_private.drop_waiting_jobs(array_agg(subscription)) from evm_private.open_edits
  having count(*) > 0;
  delete from evm_private.watchlist_additions where true;
  delete from evm_private.open_edits where true;
  perform evm_private.wake_runners();
  return null;
end;
$$;

comment on function evm_private.finish_edits is
  'The part of edits and of new members that concerns other subscriptions too. It runs at commit, '
  'so that an open transaction holds up none of them. The first call does the work of all.';

drop trigger if exists start_catch_ups on evm_private.watchlist_additions;
create constraint trigger start_catch_ups
after insert on evm_private.watchlist_additions
deferrable initially deferred
for each row execute function evm_private.finish_edits();

drop trigger if exists finish_edits on evm_private.open_edits;
create constraint trigger finish_edits
after insert on evm_private.open_edits
deferrable initially deferred
for each row execute function evm_private.finish_edits();

create or replace function evm_private.keep_deferred()
returns trigger
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  set constraints evm_private.start_catch_ups, evm_private.finish_edits deferred;
  return null;
end;
$$;

comment on function evm_private.keep_deferred is
  'Leaves finish_edits for the commit, even after a user''s `set constraints all immediate`.';

create or replace trigger keep_deferred
before insert on evm_private.watchlist_additions
for each statement execute function evm_private.keep_deferred();

create or replace trigger keep_deferred
before insert on evm_private.open_edits
for each statement execute function evm_private.keep_deferred();

create or replace function evm_private.newcomers(subscription text, blocks int8multirange)
returns bytea[]
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
begin
  return (
    select case when bool_and(catch_up.addresses is not null) then array_agg(distinct address) end
    from evm_private.catch_ups as catch_up
    left join unnest(catch_up.addresses) as address on true
    where catch_up.subscription = newcomers.subscription and catch_up.blocks && newcomers.blocks);
end;
$$;

comment on function evm_private.newcomers is
  'The members whose catch-ups reach into these blocks; NULL if one is for the whole list.';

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
  addresses bytea[] :=
    case when catches_up then evm_private.newcomers(matcher.subscription, blocks) end;
begin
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
