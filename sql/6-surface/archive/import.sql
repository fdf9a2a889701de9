-- An import is one transaction: restore_configuration, and then for each chain
-- import_chain_files, import_segment for each segment that is due, and finish_import.

create or replace function evm_private.import_chain_files(chain jsonb)
returns jsonb
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  id constant bigint := (chain ->> 'chain_id')::bigint;
  members constant text := evm_private.staging_for('watchlist_addresses');
  anchors constant text := evm_private.staging_for('balance_anchors');
  tokens constant text := evm_private.staging_for('tokens');
  here constant evm.chains := (select config from evm.chains as config where chain_id = id);
  unlisted_from jsonb;
  due jsonb;
begin
  perform evm_private.check_staged_file(id, file)
  from jsonb_array_elements(chain -> 'files') as file;
  execute format('analyze %s', members);

  -- The archive has nothing for members that only this database has, or has from an earlier block.
  execute format(
    'select jsonb_object_agg(watchlist, first_block)
     from (
       select watchlist, min(coalesce(here.from_block, 0)) as first_block
       from evm.watchlist_addresses as here
       left join %s as there using (watchlist, address_bytes)
       where there.address is null or coalesce(here.from_block, 0) < there.from_block
       group by watchlist
     ) as unlisted', members)
  into unlisted_from;

  execute format(
    'insert into evm.watchlist_addresses (%1$s) select %1$s from %2$s on conflict do nothing',
    evm_private.staged_columns(chain -> 'files', 'watchlist_addresses'), members);
  execute format(
    'insert into evm.balance_anchors (%1$s) select %1$s from %2$s on conflict do nothing',
    evm_private.staged_columns(chain -> 'files', 'balance_anchors'), anchors);
  execute format(
    'insert into evm.tokens as known (%1$s, due_at) select %1$s, null from %2$s
     on conflict (chain_id, address) do update
     set (name, symbol, decimals, read_at_block, problem, due_at) = (
       excluded.name, excluded.symbol, excluded.decimals, excluded.read_at_block, null, null)
     where known.due_at is not null',
    evm_private.staged_columns(chain -> 'files', 'tokens'), tokens);
  execute format('truncate %s, %s, %s', members, anchors, tokens);

  -- The new members' catch-ups start now. At commit they would include the imported blocks, which
  -- would then be fetched again.
  set constraints evm_private.start_catch_ups immediate;
  set constraints evm_private.start_catch_ups deferred;

  due := (
    select coalesce(jsonb_object_agg(matcher.subscription, evm_private.blocks_to_json(
      evm_private.blocks_from_json(item -> 'covered')
        * evm_private.blocks_between(0, (unlisted_from ->> matcher.watchlist)::bigint - 1)
        * coverage.wanted - coverage.covered - stale.blocks)), '{}')
    from jsonb_array_elements(chain -> 'subscriptions') as item
    join evm_private.matchers as matcher on matcher.subscription = item ->> 'name'
    join evm_private.coverage as coverage using (subscription)
    cross join (
      select coalesce(range_agg(progress.stale), '{}') from evm_private.progress as progress
      where progress.chain_id = id
    ) as stale (blocks)
    where matcher.subscription not in (
      select evm_private.outdated_transfers(evm_private.archived_chain(chain), here)));

  -- A block that is due for any subscription brings the rows of all.
  perform evm_private.note_former_rules(id,
    range_agg(evm_private.blocks_from_json(value)) * evm_private.archived_former_rules(chain, here))
  from jsonb_each(due)
  where exists (
    select from jsonb_array_elements(chain -> 'subscriptions') as item
    join evm_private.matchers as matcher on matcher.subscription = item ->> 'name'
    where 'native_balances' = any (matcher.root || matcher.includes));
  return due;
end;
$$;

comment on function evm_private.import_chain_files is
  'Keeps the staged watchlists, anchors and tokens. Returns the blocks that are due: for each '
  'subscription, those that it lacks and the archive can give.';

create or replace function evm_private.segment_demands(due jsonb, segment jsonb)
returns evm_private.demand[]
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select array(
    select jsonb_populate_record(null::evm_private.demand, jsonb_build_object(
      'subscription', key, 'blocks', blocks::text, 'fetched', blocks::text,
      -- Every member of a watchlist that counts in these blocks is in the archive.
      'list_version', 1::bigint << 62))
    from jsonb_each(due)
    cross join lateral (
      select evm_private.blocks_from_json(value)
        * evm_private.blocks_from_json(segment -> 'subscriptions' -> key)
    ) as held (blocks)
    where not isempty(blocks));
$$;

comment on function evm_private.segment_demands is
  'A demand for each subscription with blocks that are `due` and that this segment holds. If there '
  'is none, the segment need not be read.';

create or replace function evm_private.import_dialects(
  chain_id bigint, dialects jsonb, blocks int8multirange
)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.refuse(
    format('block %s of chain %s has %s traces in the archive, but %s traces here',
      lower(clash), stored.chain_id, key, stored.dialect),
    'The two number their frames differently. Import into another database.')
  from jsonb_each(dialects)
  join evm_private.trace_dialects as stored on stored.dialect <> key
  cross join lateral (
    select stored.blocks * evm_private.blocks_from_json(value) * import_dialects.blocks
  ) as shared (clash)
  where stored.chain_id = import_dialects.chain_id and not isempty(clash);

  insert into evm_private.trace_dialects as stored (chain_id, dialect, blocks)
  select chain_id, key, evm_private.blocks_from_json(value) * blocks from jsonb_each(dialects)
  on conflict on constraint trace_dialects_pkey do update
  set blocks = stored.blocks + excluded.blocks;
$$;

comment on function evm_private.import_dialects is
  'Records which tracer gave the archived traces of these blocks. Raises if the traces that are '
  'stored here came from the other.';

create or replace function evm_private.make_import_partitions(
  chain_id bigint, segment jsonb, demands evm_private.demand[]
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  staging text;
begin
  if evm_private.partition_size() is null then
    return;
  end if;

  -- A landing learns from staged_parts which blocks have rows.
  for staging in
    select evm_private.staging_for(file ->> 'table')
    from jsonb_array_elements(segment -> 'files') as file
  loop
    continue when staging is null;
    execute format(
      'insert into pg_temp.staged_parts (block_number) select distinct block_number from %s',
      staging);
  end loop;

  perform evm_private.make_partition(missing.relation, chain_id, missing.first_block)
  from jsonb_to_recordset(evm_private.missing_partitions(chain_id, demands, '{}'))
    as missing (relation text, first_block bigint);
  truncate pg_temp.staged_parts;
end;
$$;

comment on function evm_private.make_import_partitions is
  'Makes the partitions that a staged segment needs, if the tables are partitioned.';

create or replace function evm_private.store_segment(
  chain_id bigint, segment jsonb, blocks int8multirange
)
returns bigint
language plpgsql
set search_path = pg_catalog, pg_temp
-- Staging has no statistics, and its rows are joined with those that are stored already.
set enable_nestloop = off
as $$
declare
  loaded record;
  written bigint := 0;
begin
  for loaded in
    select
      archived.relation::regclass as target,
      evm_private.staging_for(archived.name) as staging,
      evm_private.staged_columns(segment -> 'files', archived.name) as columns
    from jsonb_array_elements(segment -> 'files') as file
    join evm_private.archive_tables as archived on archived.name = file ->> 'table'
    where archived.role = 'blocks'
  loop
    written := written + (evm_private.write_rows(
      loaded.target, loaded.columns,
      format('select %s from %s where block_number <@ %L::int8multirange',
        loaded.columns, loaded.staging, blocks),
      chain_id, range_merge(blocks), null)).inserted;
    execute format('truncate %s', loaded.staging);
  end loop;
  return written;
end;
$$;

comment on function evm_private.store_segment is
  'Copies a segment''s staged rows of these blocks to the data tables, and empties their staging. '
  'Returns the rows inserted. Claim the range first.';

create or replace function evm_private.store_sole_rows(
  chain_id bigint, segment jsonb, demands evm_private.demand[]
)
returns bigint
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
declare
  loaded record;
  stored record;
  written bigint := 0;
begin
  -- A table without a file is among them, since rows from before an edit may have to go.
  for loaded in
    select
      subscription, demand.blocks, archived.relation::regclass as target,
      evm_private.staging_for(archived.name) as staging,
      evm_private.staged_columns(segment -> 'files', archived.name) as columns,
      evm_private.demand_sql(demand.blocks, case when archived.owner is null
        then format('source.subscription = %L', subscription) else 'true' end) as scope,
      case when archived.owner is null then 'true'
        else evm_private.decoded_member_sql(matcher, substr(archived.name, length('decoded/_')))
      end as is_wanted
    from unnest(demands) as demand
    join evm_private.matchers as matcher using (subscription)
    join evm_private.archive_tables as archived (name, relation, role, owner)
      on archived.role = 'sole' and coalesce(archived.owner = subscription, true)
    where not matcher.store_raw
  loop
    stored := evm_private.write_rows(
      loaded.target, loaded.columns,
      format('select %s from %s as source where %s and %s',
        loaded.columns, loaded.staging, loaded.scope, loaded.is_wanted),
      chain_id, range_merge(loaded.blocks), loaded.scope);
    written := written + stored.inserted;
    perform evm_private.sweep_later(loaded.subscription) where stored.deleted > 0;
  end loop;

  for loaded in
    select evm_private.staging_for(archived.name) as staging
    from jsonb_array_elements(segment -> 'files') as file
    join evm_private.archive_tables as archived on archived.name = file ->> 'table'
    where archived.role = 'sole'
  loop
    execute format('truncate %s', loaded.staging);
  end loop;
  return written;
end;
$$;

comment on function evm_private.store_sole_rows is
  'Like store_segment, for the decoded rows and failures of subscriptions without raw rows.';

create or replace function evm_private.import_segment(
  chain_id bigint, segment jsonb, due jsonb, dialects jsonb
)
returns bigint
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
set work_mem = '64MB'
as $$
declare
  demands constant evm_private.demand[] := evm_private.segment_demands(due, segment);
  blocks constant int8multirange := (
    select range_agg(demand.blocks) from unnest(demands) as demand);
  span constant int8range := range_merge(blocks);
  digests jsonb;
  finished record;
  written bigint;
begin
  perform evm_private.claim_range(chain_id, span);
  perform evm_private.check_staged_file(chain_id, file)
  from jsonb_array_elements(segment -> 'files') as file;
  perform evm_private.import_dialects(import_segment.chain_id, dialects, range_agg(demand.blocks))
  from unnest(demands) as demand
  join evm_private.matchers as matcher using (subscription)
  join evm_private.datasets as dataset on dataset.name = any (matcher.root || matcher.includes)
  where 'traces' = any (dataset.parts)
  having count(*) > 0;

  -- The checks of whole blocks cannot be made of filtered rows, which passed them when fetched.
  begin
    perform evm_private.check_hashes(chain_id, '{}');
  exception when sqlstate 'EV001' or sqlstate 'EV002' then
    perform evm_private.refuse(
      format('the archive is of another history of chain %s than this database', chain_id),
      'Import it into another database.',
      format('The hashes of %s differ.', split_part(sqlerrm, ':', 1)));
  end;

  perform evm_private.make_import_partitions(chain_id, segment, demands);
  digests := evm_private.digest_rows(chain_id, demands, '{}', is_before => true);
  written := evm_private.store_segment(chain_id, segment, blocks)
    + evm_private.store_sole_rows(chain_id, segment, demands);

  finished := evm_private.finish_landing(
    chain_id, span, demands, '{}', digests, written, 0,
    array(select subscription from evm_private.matchers where not store_raw));
  if finished.error is not null then
    raise exception '%', finished.error;
  end if;
  return finished.row_count;
end;
$$;

comment on function evm_private.import_segment is
  'Lands a staged segment, and returns the rows written. Derived rows are stored as they come, '
  'because a filtered subscription does not keep what they were derived from.';

create or replace function evm_private.finish_import(chain jsonb)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
as $$
declare
  id constant bigint := (chain ->> 'chain_id')::bigint;
begin
  perform evm_private.sweep_later(item ->> 'name')
  from jsonb_array_elements(chain -> 'subscriptions') as item
  where (item -> 'sweep_due')::boolean;

  -- The pace of an import says nothing about the node's.
  update evm_private.progress
  set recent_blocks = 0, recent_seconds = 0, landed_at = null
  where chain_id = id;

  perform evm_private.lock_lookups(id);
  perform evm_private.renew_scans(id);
  while evm_private.settle(id) loop
  end loop;
  -- The archive's checkpoints were derived by its rules.
  perform evm_private.forget_checkpoints(id, evm_private.added_wrappers(archived, here)
    || array(select evm.native() where evm_private.rules_differ(archived, here)))
  from evm.chains as here, evm_private.archived_chain(chain) as archived
  where here.chain_id = id;
  perform evm_private.wake_runners('head');
end;
$$;

comment on function evm_private.finish_import is
  'Does the bookkeeping that would otherwise wait for a runner, so that balances can be read.';
