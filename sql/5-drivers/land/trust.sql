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

create or replace function evm_private.discredit(
  chain_id bigint, endpoint text, block_number bigint, problem text
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  id integer;
  given int8multirange;
  affected text[];
begin
  perform evm_private.lock_chain(chain_id);

  update evm_private.endpoint_states as state
  set
    limits = state.limits || jsonb_build_object('omitted_logs_at', block_number),
    last_error = left(problem, 1000),
    last_error_at = now()
  from evm.endpoints as config
  where config.endpoint_id = state.endpoint_id
    and (config.chain_id, config.name) = (discredit.chain_id, endpoint)
  returning state.endpoint_id into id;

  delete from evm_private.trusted_blocks as trusted
  where trusted.endpoint_id = id
  returning trusted.blocks into given;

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
    perform evm_private.uncover(affected, given);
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
