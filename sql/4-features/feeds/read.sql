create or replace function evm_private.events_between(name text, after bigint, through bigint)
returns table (event_position bigint, event text)
language plpgsql
stable
set search_path = pg_catalog, pg_temp
set plan_cache_mode = force_generic_plan
set enable_seqscan = off
set jit = off
as $$
declare
  templates constant jsonb := (
    select jsonb_object_agg(id, template) from evm_private.feed_templates where feed = name);
begin
  return query
    select
      numbered.position,
      format(templates ->> split_part(line, chr(9), 1), variadic
        array[numbered.position::text, run.action, run.chain_id::text, run.block_number::text]
          || string_to_array(line, chr(9)))
    from (
      select run.*, last_position - cardinality(lines) as position_before
      from evm_private.feed_events as run
      where feed = name and last_position > after
        and last_position < through + evm_private.run_length()
      offset 0
    ) as run
    cross join unnest(run.lines) with ordinality as listed (line, place)
    cross join lateral (select run.position_before + place) as numbered (position)
    where numbered.position > after and numbered.position <= through
    order by 1;
end;
$$;

comment on function evm_private.events_between is
  'A feed''s events after one position and up to another, as JSON text.';

create or replace function evm_private.acknowledge(name text, through bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
as $$
begin
  delete from evm_private.feed_events
  where feed = name and last_position <= through
    -- This spares it the index entries of all that it deleted before.
    and last_position > (select position from evm_private.feed_readers where feed = name);

  update evm_private.feed_readers
  set
    position = through, acknowledged_at = clock_timestamp(), batch_end = null,
    failures = 0, error = null, retry_at = null, not_before = null
  where feed = name;
end;
$$;

comment on function evm_private.acknowledge is
  'Moves a feed''s reader forward, and removes the events behind it. Lock its row first.';

create or replace function evm_private.lock_reader(name text)
returns evm_private.feed_backlogs
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  wanted constant text := evm_private.keyword(name);
  reader evm_private.feed_backlogs;
begin
  perform from evm_private.feed_readers where feed = wanted for no key update;
  select * into reader from evm_private.feed_backlogs where feed = wanted;
  if not found then
    raise exception 'feed % does not exist', quote_nullable(left(name, 100))
      using errcode = 'undefined_object', hint = 'evm.feed_status lists their names.';
  elsif reader.is_webhook then
    raise exception 'feed % is a webhook, so its events are for its receiver', wanted
      using
        errcode = 'object_not_in_prerequisite_state',
        hint = 'Add another feed for this reader, or set this one''s url to NULL.';
  end if;
  return reader;
end;
$$;

comment on function evm_private.lock_reader is
  'Makes this transaction the one reader of a feed, and returns how far it has been read.';

create or replace function evm.read_feed(name text, max_rows integer default 100)
returns table (
  "position" bigint, action text, key text, subscription text, table_name text, chain_id bigint,
  block_number bigint, data jsonb
)
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  reader evm_private.feed_backlogs;
begin
  if (max_rows between 1 and 100000) is not true then
    perform evm_private.refuse(
      format('cannot read %s events at once', coalesce(max_rows::text, 'NULL')),
      'Pass a max_rows from 1 to 100000.');
  end if;
  reader := evm_private.lock_reader(name);

  return query
    select event_position, parsed.*
    from evm_private.events_between(reader.feed, reader.position, reader.position + max_rows)
    cross join jsonb_to_record(event::jsonb) as parsed (
      action text, key text, subscription text, table_name text, chain_id bigint,
      block_number bigint, data jsonb)
    order by 1;
end;
$$;

comment on function evm.read_feed is
  'The next events that are not yet acknowledged, in order. Other readers of the feed wait until '
  'this transaction ends.';

create or replace function evm.ack_feed(name text, "position" bigint)
returns bigint
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  through constant bigint := $2;
  reader constant evm_private.feed_backlogs := evm_private.lock_reader(name);
begin
  if through > reader.last_position then
    perform evm_private.refuse(
      format('feed %s has no event at position %s', reader.feed, through),
      'Pass the position of the last event that evm.read_feed gave.',
      format('Its last position is %s.', reader.last_position));
  elsif through > reader.position then
    perform evm_private.acknowledge(reader.feed, through);
  end if;
  return greatest(through - reader.position, 0);
end;
$$;

comment on function evm.ack_feed is
  'Acknowledges the events up to a position, which are then removed. In the transaction that read '
  'and applied them, that is exactly once. Returns how many were new. NULL acknowledges none.';
