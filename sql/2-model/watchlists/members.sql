create or replace function evm_private.parse_member()
returns trigger
language plpgsql
as $$
begin
  -- No SET clause: this runs for each of a million rows.
  new.address_bytes := evm.address(new.address);
  return new;
end;
$$;

create or replace trigger parse_member
before insert or update on evm.watchlist_addresses
for each row execute function evm_private.parse_member();

create or replace function evm_private.most_named_addresses()
returns integer
language sql
immutable
as $$ select 1000; $$;

comment on function evm_private.most_named_addresses is
  'A list up to this size goes to the node as a filter. geth takes no more.';

create or replace function evm_private.watchers(lists text[])
returns text[]
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select array(select subscription from evm_private.matchers where watchlist = any (lists));
$$;

comment on function evm_private.watchers is 'The subscriptions to any of these watchlists.';

create or replace function evm_private.drop_former_members(watchlist text, from_block bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  watcher evm_private.matchers;
  first_lost bigint;
begin
  perform evm_private.lock_subscriptions(evm_private.watchers(array[watchlist]));
  perform evm_private.note_changed_rows(
    array[matcher.subscription], matcher.chain_id, evm_private.blocks_between(from_block, null))
  from evm_private.matchers as matcher
  where matcher.watchlist = drop_former_members.watchlist
    and matcher.subscription not in (select subscription from evm_private.decoders);

  -- Views read the list itself, so only decoded rows need removing.
  for watcher in
    select matcher.*
    from evm_private.matchers as matcher
    join evm_private.progress as progress using (subscription)
    where matcher.watchlist = drop_former_members.watchlist
      and matcher.subscription in (select subscription from evm_private.decoders)
      and progress.covered + progress.dirty
        && evm_private.blocks_between(drop_former_members.from_block, null)
  loop
    first_lost := evm_private.delete_decoded(watcher.subscription, format(
      'source.chain_id = %L and source.block_number >= %L', watcher.chain_id, from_block
    ), spares_members => true);
    perform evm_private.note_change(
      watcher.subscription, first_lost, 'lost the rows of an address');
    perform evm_private.note_changed_rows(
      array[watcher.subscription], watcher.chain_id, evm_private.blocks_between(first_lost, null))
    where first_lost is not null;

    execute format(
      'delete from evm.decode_failures as source
       where source.subscription = $1 and source.chain_id = $2 and source.block_number >= $3
         and not %s',
      case
        when watcher.root = 'logs' and watcher.watched is null
          then evm_private.membership_sql(watcher, null)
        -- A failure names neither its caller nor its arguments, which may still be on the list.
        when not watcher.store_raw then 'true'
        else format(
          '(source.block_number, source.item_index) in (
             select block_number, %I from evm.%I as source
             where chain_id = $2 and %s and block_number in (
               select block_number from evm.decode_failures where subscription = $1))',
          evm_private.item_column(watcher.root), watcher.root, watcher.predicate)
      end)
    using watcher.subscription, watcher.chain_id, from_block;
  end loop;
end;
$$;

comment on function evm_private.drop_former_members is
  'Deletes the decoded rows and decode failures, from a block on, of addresses that the watchlist '
  'no longer has there. That is an edit of each subscription to the list.';

create or replace function evm_private.note_addition(
  watchlist text, addresses bytea[], from_block bigint
)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  insert into evm_private.watchlist_additions (watchlist, addresses, from_block)
  values (
    watchlist,
    case when cardinality(addresses) <= evm_private.most_named_addresses() then addresses end,
    from_block);
$$;

comment on function evm_private.note_addition is
  'Notes that addresses joined a watchlist, which starts their catch-ups at commit. If they are '
  'too many to name to a node, the catch-up is for the whole list.';

create or replace function evm_private.members_changed()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  -- A factory's landings and reorgs write these rows too, with locks that the whole chain needs.
  if tg_op in ('UPDATE', 'DELETE') and evm_private.locked_chains() = '{}' then
    perform evm_private.lock_subscriptions(array(
      select subscription from evm.factories where watchlist in (select watchlist from removed)));
  end if;

  if tg_op = 'INSERT' then
    perform evm_private.note_addition(
      watchlist, array_agg(address_bytes), min(coalesce(from_block, 0)))
    from added
    group by watchlist;
  elsif tg_op = 'DELETE' then
    perform evm_private.drop_former_members(watchlist, min(coalesce(from_block, 0)))
    from removed
    group by watchlist;
  elsif tg_op = 'UPDATE' then
    perform
      case when bool_or(coalesce(new_row.start < old_row.start, old_row.start is null))
        then evm_private.note_addition(
          watchlist,
          array_agg(address_bytes) filter (where new_row.start is not null),
          min(new_row.start))
      end,
      case when bool_or(coalesce(new_row.start > old_row.start, new_row.start is null))
        then evm_private.drop_former_members(watchlist, min(old_row.start))
      end
    from (
      select watchlist, address_bytes, coalesce(from_block, 0) as start from removed
    ) as old_row
    full join (
      select watchlist, address_bytes, coalesce(from_block, 0) as start from added
    ) as new_row using (watchlist, address_bytes)
    where old_row.start is distinct from new_row.start
    group by watchlist;
  else
    perform evm_private.drop_former_members(watchlist, 0)
    from evm_private.matchers
    group by watchlist;
  end if;
  return null;
end;
$$;

comment on function evm_private.members_changed is
  'Starts a catch-up for members that were added or now start earlier, and drops the decoded rows '
  'of those that were removed or now start later.';

create or replace trigger queue_edit
before update or delete or truncate on evm.watchlist_addresses
for each statement execute function evm_private.queue_edit();

create or replace trigger members_inserted
after insert on evm.watchlist_addresses
referencing new table as added
for each statement execute function evm_private.members_changed();

create or replace trigger members_updated
after update on evm.watchlist_addresses
referencing old table as removed new table as added
for each statement execute function evm_private.members_changed();

create or replace trigger members_deleted
after delete on evm.watchlist_addresses
referencing old table as removed
for each statement execute function evm_private.members_changed();

create or replace trigger members_truncated
after truncate on evm.watchlist_addresses
for each statement execute function evm_private.members_changed();
