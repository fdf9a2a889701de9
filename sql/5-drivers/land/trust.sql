create or replace function evm_private.record_trust(
  chain_id bigint, endpoints jsonb, blocks int8range
)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  insert into evm_private.trusted_blocks as trusted (endpoint_id, chain_id, blocks)
  select endpoint.endpoint_id, endpoint.chain_id, int8multirange(record_trust.blocks)
  from evm.endpoints as endpoint
  where endpoint.chain_id = record_trust.chain_id and endpoints ? endpoint.name
  on conflict (endpoint_id) do update
  set
    chain_id = excluded.chain_id,
    blocks = excluded.blocks
      + case when trusted.chain_id = excluded.chain_id then trusted.blocks else '{}' end;
$$;

comment on function evm_private.record_trust is
  'Notes that logs of these blocks were taken on the word of the endpoints of these names. Hold '
  'the coverage lock.';

create or replace function evm_private.mark_omission(
  chain_id bigint, endpoint text, mark text, block_number bigint, problem text
)
returns integer
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.lock_chain($1);

  update evm_private.endpoint_states as state
  set
    limits = state.limits || jsonb_build_object(mark, block_number),
    last_error = left(problem, 1000),
    last_error_at = now()
  from evm.endpoints as config
  where config.endpoint_id = state.endpoint_id and (config.chain_id, config.name) = ($1, endpoint)
  returning state.endpoint_id;
$$;

comment on function evm_private.mark_omission is
  'Takes the chain''s exclusive lock, notes what an endpoint was caught at, and returns its id.';

create or replace function evm_private.discredit(
  chain_id bigint, endpoint text, block_number bigint, problem text
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  id constant integer :=
    evm_private.mark_omission(chain_id, endpoint, 'omitted_logs_at', block_number, problem);
  given int8multirange;
  affected text[];
begin
  select blocks into given from evm_private.trusted_blocks where endpoint_id = id;
  update evm_private.trusted_blocks set blocks = '{}' where endpoint_id = id;

  -- Whoever did not fetch these logs may have replayed them from another's rows.
  affected := array(
    select distinct matcher.subscription
    from evm_private.matchers as matcher
    join evm_private.datasets as dataset
      on dataset.name = matcher.root
      or matcher.root = 'blocks' and dataset.name = any (matcher.includes)
    where matcher.chain_id = discredit.chain_id and dataset.parts is null
      and not (matcher.root = 'blocks' and 'receipts' = any (matcher.includes)));
  if given is not null then
    perform evm_private.uncover(affected, given, rows_stay => true);
    perform evm_private.forget_leftovers(chain_id, given);
    -- Without raw rows the next answer replaces the decoded ones, so it must prove any removal.
    update evm_private.progress as progress
    set stale = progress.stale + given * progress.dirty
    from evm_private.matchers as matcher
    where matcher.subscription = progress.subscription
      and matcher.subscription = any (affected) and not matcher.store_raw;
  end if;

  -- Plans that were made before this would still take its word.
  update evm_private.matchers as matcher
  set version = nextval('evm_private.versions')
  where matcher.subscription = any (affected);
  perform evm_private.wake_runners();
end;
$$;

comment on function evm_private.discredit is
  'Marks an endpoint that was caught leaving logs out, and has the blocks that were taken on its '
  'word read again. No row is removed. evm.retry, or a new URL, clears the mark.';

create or replace function evm_private.discredit_index(
  chain_id bigint, endpoint text, block_number bigint, problem text
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  id constant integer :=
    evm_private.mark_omission(chain_id, endpoint, 'omitted_traces_at', block_number, problem);
  given constant int8multirange := coalesce(
    (select scanned from evm_private.trusted_blocks where endpoint_id = id), '{}');
  affected constant text[] := array(
    select matcher.subscription from evm_private.matchers as matcher
    where matcher.chain_id = $1 and matcher.filter ? 'search');
begin
  update evm_private.trusted_blocks set scanned = '{}' where endpoint_id = id;
  update evm_private.scans as scan
  set scanned = scan.scanned - given
  where scan.chain_id = $1 and scan.way = 'trace_filter' and scan.scanned && given;
  perform evm_private.uncover(affected, given, rows_stay => true);
  update evm_private.leftovers as leftover
  set blocks = leftover.blocks - given
  where leftover.chain_id = $1 and leftover.filter ? 'search';

  -- This voids their searches, and the plans that were made from those.
  update evm_private.matchers as matcher
  set version = nextval('evm_private.versions')
  where matcher.subscription = any (affected);
  perform evm_private.wake_runners();
end;
$$;

comment on function evm_private.discredit_index is
  'Like discredit, for an endpoint whose trace_filter has left a block out.';
