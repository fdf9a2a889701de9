create or replace function evm_private.record_coverage(
  chain_id bigint, demands evm_private.demand[], row_count bigint, seconds double precision
)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  update evm_private.progress as progress
  set
    covered = progress.covered + demand.blocks,
    dirty = progress.dirty - demand.blocks,
    stale = progress.stale - demand.blocks,
    rows_indexed = progress.rows_indexed + row_count,
    (recent_blocks, recent_seconds) = (
      select
        fade * progress.recent_blocks + evm_private.count_blocks(demand.blocks),
        fade * progress.recent_seconds + case when fade = 0 then seconds else pause end
      from extract(epoch from clock_timestamp() - progress.landed_at) as pause
      -- After a long pause the old rate means nothing.
      cross join lateral (
        select case when pause < 60 then exp(-pause / 30) else 0 end) as fading (fade)
    ),
    landed_at = clock_timestamp()
  from unnest(demands) as demand
  where progress.subscription = demand.subscription;

  -- Members that the plan knew of are done here. Those that joined since still need these blocks.
  update evm_private.catch_ups as catch_up
  set blocks = case
    when catch_up.version <= demand.list_version then catch_up.blocks - demand.blocks
    else catch_up.blocks + demand.blocks * evm_private.blocks_between(catch_up.from_block, null)
  end
  from unnest(demands) as demand
  where catch_up.subscription = demand.subscription
    and (catch_up.version > demand.list_version or catch_up.blocks && demand.blocks);

  select evm_private.drop_doubts(demand.subscription, demand.blocks)
  from unnest(demands) as demand
  where demand.subscription in (select subscription from evm_private.handler_doubts);

  select evm_private.announce(
    'indexed', chain_id, demand.subscription, lower(piece), upper(piece) - 1)
  from unnest(demands) as demand
  cross join unnest(demand.blocks) as piece;
$$;

comment on function evm_private.record_coverage is
  'Marks the demands'' blocks as covered, updates their catch-ups and their rate, and announces '
  'them. Hold the coverage lock.';

create or replace function evm_private.record_blocks(chain_id bigint, blocks int8range)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  first_unfinalized constant bigint := (
    select greatest(lower(blocks), state.finalized_block + 1)
    from evm_private.chain_state as state
    where state.chain_id = record_blocks.chain_id
  );
begin
  -- A rollback needs the hash of every unfinalized block that has rows.
  if first_unfinalized < upper(blocks) then
    insert into evm_private.recent_blocks (chain_id, block_number, hash)
    select chain_id, staged.block_number, staged.hash
    from (
      select block_number, hash from pg_temp.staged_blocks
      union
      select block_number, block_hash from pg_temp.staged_logs
    ) as staged
    where staged.block_number >= first_unfinalized and staged.block_number < upper(blocks)
    order by staged.block_number
    on conflict do nothing;
  end if;

  insert into evm_private.trace_dialects as stored (chain_id, dialect, blocks)
  select chain_id, staged.dialect, staged.blocks * int8multirange(record_blocks.blocks)
  from evm_private.staged_dialects() as staged
  on conflict on constraint trace_dialects_pkey
    do update set blocks = stored.blocks + excluded.blocks;
end;
$$;

comment on function evm_private.record_blocks is
  'Records the hashes of the staged blocks that are not final, and which tracer gave the staged '
  'traces. Hold the coverage lock.';
