create or replace function evm_private.review_feed(config evm.feeds, blocks int8multirange)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.take_lock('feed ' || config.name);

  update evm_private.feed_cursors set late = late + blocks where feed = config.name;

  insert into evm_private.feed_cursors (feed, chain_id)
  select distinct config.name, chain_id from evm.subscriptions
  where name = any (config.subscriptions)
  on conflict do nothing;
$$;

comment on function evm_private.review_feed is
  'Has a feed compare these blocks again on all its chains, and gives it a cursor on any new one. '
  'It keeps those on chains that it has left, where it has rows to take back.';

create or replace function evm_private.feed_changed()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  was constant int8multirange := evm_private.blocks_between(old.from_block, null);
  becomes constant int8multirange := evm_private.blocks_between(new.from_block, null);
  name constant text := coalesce(new.name, old.name);
begin
  if tg_op = 'TRUNCATE' then
    perform evm_private.refuse('evm.feeds cannot be truncated', 'Use delete from evm.feeds.');
  end if;

  if new.subscriptions is distinct from old.subscriptions then
    -- A landing that has yet to commit does not know of this feed, so wait for it.
    perform evm_private.lock_subscriptions(array(
      select unnest(new.subscriptions) except select unnest(old.subscriptions)));
    perform evm_private.require_subscription(added)
    from unnest(new.subscriptions) as added
    where (added = any (old.subscriptions)) is not true;
  end if;
  perform evm_private.limit_transaction();

  if tg_op = 'UPDATE' then
    perform evm_private.review_feed(new, case when new.subscriptions <> old.subscriptions
      then '{(,)}' else (was - becomes) + (becomes - was) end);
    -- Only a webhook, since a reader may be keeping this row for as long as it likes.
    update evm_private.feed_readers
    set
      failures = 0, error = null, retry_at = null, not_before = null, is_edited = true,
      batch_end = case when new.max_body_bytes = old.max_body_bytes then batch_end end
    where feed = name and old.url is not null;
  else
    -- The reader first: while this waits for one, it should hold up no writing.
    delete from evm_private.feed_readers where feed = name;
    perform evm_private.take_lock('feed ' || name);
    delete from evm_private.feed_events where feed = name;
    delete from evm_private.feed_blocks where feed = name;
    delete from evm_private.feed_templates where feed = name;
    delete from evm_private.feed_changes where feed = name;
    delete from evm_private.feed_cursors where feed = name;
  end if;

  if tg_op = 'INSERT' then
    insert into evm_private.feed_readers (feed) values (name);
    perform evm_private.review_feed(new, '{}');
  end if;
  perform evm_private.wake_runners('feeds');
  return null;
end;
$$;

create or replace trigger queue_edit
before insert or update or delete on evm.feeds
for each statement execute function evm_private.queue_edit();

create or replace trigger feed_changed
after insert or update or delete on evm.feeds
for each row execute function evm_private.feed_changed();

create or replace trigger feeds_truncated
before truncate on evm.feeds
for each statement execute function evm_private.feed_changed();

create or replace function evm_private.follow_subscription()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  names constant text := (
    select string_agg(name, ', ' order by name) from evm.feeds
    where old.name = any (subscriptions));
begin
  if names is null then
    return null;
  elsif tg_op = 'DELETE' or new.dataset = 'pending_transactions' then
    raise exception 'subscription % is carried by feed %', old.name, names
      using
        errcode = 'dependent_objects_still_exist',
        hint = 'First delete the feed, or take the subscription out of it, which sends a delete '
          'for each of its rows.';
  elsif (old.name, old.chain_id) <> (new.name, new.chain_id) then
    perform evm_private.lock_subscriptions(array[old.name]);
    update evm.feeds set subscriptions = array_replace(subscriptions, old.name, new.name)
    where old.name = any (subscriptions);
    perform evm_private.review_feed(config, '{(,)}')
    from evm.feeds as config
    where new.name = any (config.subscriptions);
  end if;
  return null;
end;
$$;

comment on function evm_private.follow_subscription is
  'Keeps feeds on a subscription that is renamed or moved to another chain, and refuses to let one '
  'go that they carry.';

create or replace trigger follow_subscription
after update or delete on evm.subscriptions
for each row execute function evm_private.follow_subscription();
