create or replace function evm_private.restart_searches(chain_id bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  -- What a runner is writing just now expires by itself.
  delete from evm_private.search_pauses
  where ctid = any (array(
    select ctid from evm_private.search_pauses as pause
    where pause.chain_id = $1 for update skip locked));

  delete from evm_private.searches
  where ctid = any (array(
    select ctid from evm_private.searches as search
    where search.chain_id = $1 and search.expires_at is not null for update skip locked));

  delete from evm_private.probes
  where ctid = any (array(
    select ctid from evm_private.probes as probe
    where probe.chain_id = $1 and probe.what = 'late nonce' for update skip locked));
$$;

comment on function evm_private.restart_searches is
  'Has the chain''s searches try again whatever they had given up.';

create or replace function evm_private.forget_clues(chain_id bigint, blocks int8multirange)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  delete from evm_private.probes as probe
  where probe.chain_id = $1 and probe.block_number <@ $2;

  update evm_private.scans as scan
  set scanned = scan.scanned - $2, hits = scan.hits - $2
  where scan.chain_id = $1 and scan.scanned && $2;
$$;

comment on function evm_private.forget_clues is
  'Forgets the probes and scans of these blocks, because they may be wrong.';

create or replace function evm_private.roll_back_searches(chain_id bigint, to_block bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  -- An ordinary reorg reaches no block that was searched.
  if to_block < (select finalized_block from evm_private.chain_state as state
                 where state.chain_id = $1)
  then
    perform evm_private.forget_clues($1, evm_private.blocks_between(to_block + 1, null));
    delete from evm_private.searches as search where search.chain_id = $1;
  end if;
end;
$$;

comment on function evm_private.roll_back_searches is
  'Forgets what was found above a block. Hold the chain''s exclusive lock.';

create or replace function evm_private.search_on_new_endpoints()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  perform evm_private.restart_searches(new.chain_id);
  return null;
end;
$$;

create or replace trigger search_on_new_endpoints
after insert or update on evm.endpoints
for each row execute function evm_private.search_on_new_endpoints();
