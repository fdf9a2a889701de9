create or replace function evm_private.delivery_id(reader evm_private.feed_readers)
returns text
language sql
stable
return 'msg_' || replace(reader.token::text, '-', '')
  || '_' || (reader.position + 1)::text || '_' || reader.batch_end::text;

comment on function evm_private.delivery_id is
  'The webhook-id of the delivery that is under way, or NULL if none is.';

create or replace function evm_private.next_delivery(name text, job_id uuid, delivered text)
returns table (id text, body text, url text, secret text, headers jsonb)
language plpgsql
set search_path = pg_catalog, pg_temp
set plan_cache_mode = force_generic_plan
set jit = off
-- Whoever is editing this feed must not keep a connection from the others.
set lock_timeout = '2s'
as $$
declare
  opening constant text := format('{"feed":"%s","events":[', name);
  reader evm_private.feed_readers;
  config evm.feeds;
  room integer;
  through bigint;
begin
  select * into reader from evm_private.feed_readers where feed = name for no key update;
  if evm_private.delivery_id(reader) = delivered then
    perform evm_private.acknowledge(name, reader.batch_end);
    reader.position := reader.batch_end;
    reader.batch_end := null;
  end if;

  select feed.* into config
  from evm.feeds as feed
  join evm_private.feed_backlogs as backlog on backlog.feed = feed.name
  where feed.name = $1 and backlog.awaits_delivery and backlog.may_try
    -- A runner that was taken for dead leaves the rest to its successor.
    and exists (
      select from evm_jobs.job where (job.name, job.id) = (evm_private.queue_name(null), job_id));
  if not found then
    return;
  end if;

  room := config.max_body_bytes - octet_length(opening) - 1;
  -- The first event tells about how many fit.
  through := coalesce(reader.batch_end, (
    select reader.position + greatest(room / octet_length(event), 1)
    from evm_private.events_between(name, reader.position, reader.position + 1)));
  select max(event_position), opening || string_agg(event, ',' order by event_position) || ']}'
  into through, body
  from (
    select *, sum(octet_length(event) + 1) over (order by event_position) as bytes
    from evm_private.events_between(name, reader.position, through)
  ) as candidate
  where bytes <= room or event_position = reader.position + 1 or reader.batch_end is not null;

  update evm_private.feed_readers as pinned set batch_end = through, is_edited = false
  where feed = name
  returning evm_private.delivery_id(pinned) into id;
  return query select id, body, config.url, config.secret, config.headers;
end;
$$;

comment on function evm_private.next_delivery is
  'Acknowledges the delivery whose id is `delivered`, if that is the one under way, and returns '
  'the next. Until that is acknowledged in turn, it returns the same id and body.';

create or replace function evm_private.try_edit_lock()
returns boolean
language plpgsql
set search_path = pg_catalog, pg_temp
set lock_timeout = '100ms'
as $$
begin
  perform evm_private.lock_edits();
  return true;
exception when lock_not_available then
  return false;
end;
$$;

comment on function evm_private.try_edit_lock is
  'Takes the edit lock if it is soon free. A user''s open transaction may hold it for hours.';

create or replace function evm_private.fail_delivery(
  name text, id text, status integer, message text, retry_after_seconds double precision
)
returns text
language plpgsql
set search_path = pg_catalog, pg_temp
-- As in next_delivery.
set lock_timeout = '2s'
as $$
declare
  pauses constant boolean := case when status = 410 then evm_private.try_edit_lock() else false end;
  problem constant text := 'delivery failed: ' || case
    when status is null then left(message, 1000)
    else 'the receiver answered HTTP ' || status || case
      when pauses then ', so the feed was paused. Set enabled to true to resume it'
      when status = 413 then '. Lower the feed''s max_body_bytes'
      when status between 300 and 399 then ', and redirects are not followed. Correct the url'
      else ''
    end
  end;
begin
  perform from evm_private.feed_readers as reader
  where feed = name and evm_private.delivery_id(reader) = id and not is_edited
  for no key update;
  if not found then
    return problem;
  elsif pauses then
    update evm.feeds as feed set enabled = false where feed.name = $1;
  end if;

  update evm_private.feed_readers
  set
    failures = failures + 1,
    failed_at = now(),
    error = problem,
    retry_at = now() + (0.75 + random() / 4) * interval '1 second' * least(
      2 ^ least(failures, 9) * case when status in (429, 502, 504) then 5 else 1 end, 300),
    not_before = case when retry_after_seconds > 0
      then now() + least(retry_after_seconds, 86400) * interval '1 second' end
  where feed = name;
  return problem;
end;
$$;

comment on function evm_private.fail_delivery is
  'Records that a delivery got this HTTP status, or none for the reason in `message`, and decides '
  'when it is tried again. Returns the problem in words. After an edit of the feed it records '
  'nothing. During any other edit a 410 is an ordinary failure, so a retry pauses the feed.';
