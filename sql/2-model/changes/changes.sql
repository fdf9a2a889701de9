create or replace function evm_private.note_change(subscription text, from_block bigint, cause text)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  -- Noted wherever the cursor is: a call that has yet to commit may be moving it.
  with noted as (
    insert into evm_private.handler_changes (handler, chain_id, from_block, description)
    select handler.name, progress.chain_id, $2,
           format('subscription %s %s from block %s on, which it had handled', $1, cause, $2)
    from evm.handlers as handler
    join evm_private.progress as progress on progress.subscription = $1
    where $1 = any (handler.subscriptions) and $2 is not null
    returning 1
  )
  select evm_private.wake_runners() from noted;
$$;

comment on function evm_private.note_change is
  'Tells a subscription''s handlers that its rows have changed from a block on. `cause` is worded '
  'to follow the subscription''s name. If from_block is NULL, it does nothing.';

create or replace function evm_private.note_for_feeds(
  subscriptions text[], chain_id bigint, blocks int8multirange
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  insert into evm_private.feed_changes (feed, chain_id, blocks)
  select feed.name, $2, $3 from evm.feeds as feed
  where feed.subscriptions && $1 and not isempty($3);
  if found then
    perform evm_private.wake_runners('feeds');
  end if;
end;
$$;

comment on function evm_private.note_for_feeds is
  'Tells the feeds of these subscriptions that rows of these blocks may have changed. Naming too '
  'many blocks costs only time. A rollback needs no call, since feeds read evm.reorgs.';

create or replace function evm_private.note_for_rollups(
  subscriptions text[], chain_id bigint, blocks int8multirange
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  insert into evm_private.rollup_changes (rollup, chain_id, blocks)
  select rollup.name, $2, $3 from evm.rollups as rollup
  where rollup.subscriptions && $1 and not isempty($3);
  if found then
    perform evm_private.wake_runners('feeds');
  end if;
end;
$$;

comment on function evm_private.note_for_rollups is
  'Tells the rollups of these subscriptions that rows of these blocks may have changed.';

create or replace function evm_private.note_for_reads(
  subscriptions text[], blocks int8multirange, is_landing boolean
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  -- A landing has its blocks to itself. During an edit, more of them may be covered meanwhile.
  insert into evm_private.catch_ups (subscription, from_block, blocks)
  select config.name, lower(doubted), doubted
  from evm.subscriptions as config
  join evm_private.progress as progress on progress.subscription = config.name
  join evm_private.chain_state as state on state.chain_id = config.chain_id
  cross join lateral (
    select $2 * case when is_landing then progress.covered
      else progress.wanted * evm_private.blocks_between(0, coalesce(state.head_block, -1)) end
  ) as redone (doubted)
  where config.after_subscription = any ($1) and not isempty(doubted);
end;
$$;

comment on function evm_private.note_for_reads is
  'Gives the reads that follow these subscriptions a catch-up over blocks whose matches may have '
  'changed. It asks the node only for calls that are new.';

create or replace function evm_private.note_changed_rows(
  subscriptions text[], chain_id bigint, blocks int8multirange
)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.note_for_feeds($1, $2, $3), evm_private.note_for_rollups($1, $2, $3),
         evm_private.note_for_reads($1, $3, is_landing => false)
  where not isempty($3);
$$;

comment on function evm_private.note_changed_rows is
  'Tells the feeds, rollups and reads that depend on these subscriptions of an edit of their rows.';

create or replace function evm_private.doubt_blocks(
  subscription text, blocks int8multirange, predicate text default null
)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  insert into evm_private.handler_doubts (subscription, blocks, predicate)
  select $1, doubted, coalesce($3, matcher.predicate)
  from evm_private.matchers as matcher
  -- An earlier doubt has what the handler saw.
  cross join lateral (select $2 - evm_private.doubted_blocks($1)) as fresh (doubted)
  where matcher.subscription = $1 and not isempty(doubted)
    and exists (select from evm.handlers as handler where $1 = any (handler.subscriptions));
$$;

comment on function evm_private.doubt_blocks is
  'Has these blocks compared when they next land, for the subscription''s handlers. `predicate` '
  'gives the rows that its view has had there, by default those that it matches now.';

create or replace function evm_private.doubted_blocks(subscription text)
returns int8multirange
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select coalesce(range_agg(doubt.blocks), '{}') from evm_private.handler_doubts as doubt
  where doubt.subscription = $1;
$$;

comment on function evm_private.doubted_blocks is
  'The blocks that await a comparison. Catch-ups reach into them as into covered ones, since a '
  'comparison takes the stored rows of a new member for rows that the handler has seen.';

create or replace function evm_private.drop_doubts(subscription text, blocks int8multirange)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  delete from evm_private.handler_doubts as doubt
  where doubt.subscription = $1 and doubt.blocks <@ $2;

  update evm_private.handler_doubts as doubt
  set blocks = doubt.blocks - $2
  where doubt.subscription = $1 and doubt.blocks && $2;
$$;
