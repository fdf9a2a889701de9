create or replace function evm_private.members_fingerprint(watchlist text, through bigint)
returns text
language sql
stable
strict
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.measure_rows('watchlist_addresses', format(
    'evm.watchlist_addresses where watchlist = %L and coalesce(from_block, 0) <= %L',
    watchlist, through), false) ->> 'fingerprint';
$$;

create or replace function evm_private.matching_part(definition jsonb)
returns jsonb
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select definition - '{from_block,to_block,from_time,to_time,priority,enabled}'::text[];
$$;

create or replace function evm_private.archived_blocks(segments jsonb, subscription text)
returns int8multirange
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select coalesce(
    range_agg(evm_private.blocks_from_json(segment -> 'subscriptions' -> subscription)), '{}')
  from jsonb_array_elements(segments) as segment;
$$;

create or replace function evm_private.describe_subscriptions(
  chain_id bigint, selection jsonb, segments jsonb
)
returns jsonb
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select coalesce(jsonb_agg(jsonb_build_object(
    'name', config.name,
    'definition', evm_private.portable_row(config),
    -- A reorg can still move a time that was found above the final block.
    'from_block', case when config.from_time is null or progress.from_block <= state.finalized_block
      then progress.from_block end,
    'to_block', case when config.to_time is null or progress.to_block < state.finalized_block
      then progress.to_block end,
    'backfills', (
      select evm_private.blocks_to_json(range_agg(backfill.blocks))
      from evm_private.backfills as backfill
      where backfill.subscription = config.name and backfill.cancelled_at is null),
    'pruned', evm_private.blocks_to_json(progress.pruned - restorable.blocks),
    'covered', evm_private.blocks_to_json(restorable.blocks),
    'factories', (
      select coalesce(jsonb_agg(to_jsonb(factory) order by factory), '[]')
      from evm.factories as factory
      where factory.subscription = config.name),
    'restorable', selected.restorable,
    'sweep_due', progress.sweep_due,
    'members', evm_private.members_fingerprint(config.watchlist, state.finalized_block)
  ) order by config.name collate "C"), '[]')
  from evm_private.selected_subscriptions(selection) as selected
  join evm.subscriptions as config on config.name = selected.subscription
  join evm_private.progress as progress using (subscription)
  join evm_private.chain_state as state on state.chain_id = selected.chain_id
  cross join lateral (
    select case when selected.restorable
      then evm_private.archived_blocks(segments, config.name) else '{}' end
  ) as restorable (blocks)
  where selected.chain_id = describe_subscriptions.chain_id;
$$;

create or replace function evm_private.describe_chain(chain_id bigint)
returns jsonb
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select jsonb_build_object(
    'chain_id', chain.chain_id::text,
    'definition', evm_private.portable_row(chain),
    'block_rewards', to_jsonb(array(
      select evm_private.portable_row(rule) from evm.block_rewards as rule
      where rule.chain_id = chain.chain_id order by rule)),
    'fee_recipients', to_jsonb(array(
      select evm_private.portable_row(rule) from evm.fee_recipients as rule
      where rule.chain_id = chain.chain_id order by rule)),
    'irregular_transfers', to_jsonb(array(
      select evm_private.portable_row(rule) from evm.irregular_transfers as rule
      where rule.chain_id = chain.chain_id order by rule)),
    'finalized_block', state.finalized_block,
    -- The newest pins the whole history. The others serve with a node that has not come so far.
    'block_hashes', (
      select coalesce(jsonb_object_agg(known.block_number, evm.hex(known.hash)), '{}')
      from (
        select * from evm_private.stored_hashes(chain.chain_id, array(
          select evm_private.last_stored_block(
            chain.chain_id, state.finalized_block + 1 - (1::bigint << power))
          from generate_series(0, 40) as power))
        -- Rows under reindex may be of another fork.
        where not exists (
          select from evm_private.progress as progress
          where progress.chain_id = chain.chain_id and progress.stale @> block_number)
        union all
        (select recent.block_number, recent.hash from evm_private.recent_blocks as recent
         where recent.chain_id = chain.chain_id and recent.block_number <= state.finalized_block
         order by recent.block_number desc limit 1)
      ) as known),
    'last_rollback', evm_private.lookup_fence(chain.chain_id),
    -- Changes when rows are replaced under coverage that ends as it was.
    'revision', (
      select evm_private.archive_digest(
        string_agg(concat(matcher.version, progress.stale), ' ' order by matcher.version))
      from evm_private.matchers as matcher
      join evm_private.progress as progress using (subscription)
      where matcher.chain_id = chain.chain_id))
  from evm.chains as chain
  join evm_private.chain_state as state using (chain_id)
  where chain.chain_id = describe_chain.chain_id;
$$;

create or replace function evm_private.describe_dialects(chain_id bigint, segments jsonb, was jsonb)
returns jsonb
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with spans as (
    select
      coalesce(range_agg(span) filter (where segment ? 'sealed'), '{}') as sealed,
      coalesce(range_agg(span) filter (where not segment ? 'sealed'), '{}') as open
    from jsonb_array_elements(segments) as segment
    cross join evm_private.archived_span(segment) as span
  )
  select coalesce(jsonb_object_agg(dialect, evm_private.blocks_to_json(blocks)), '{}')
  from (
    select dialect, range_agg(blocks) as blocks
    from (
      select stored.dialect, stored.blocks * spans.open as blocks
      from evm_private.trace_dialects as stored, spans
      where stored.chain_id = describe_dialects.chain_id
      union all
      select key, evm_private.blocks_from_json(value) * spans.sealed from jsonb_each(was), spans
    ) as known
    group by dialect
  ) as merged;
$$;

create or replace function evm_private.plan_chain_export(
  chain_id bigint, selection jsonb, was jsonb, file_rows bigint, same_source boolean,
  follows boolean
)
returns jsonb
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  chain constant jsonb := evm_private.describe_chain(chain_id);
  was_final constant bigint := (was ->> 'finalized_block')::bigint;
  rolled_back_to constant bigint := (
    select min(reorg.to_block) from evm.reorgs as reorg
    where reorg.chain_id = plan_chain_export.chain_id
      and same_source and reorg.id > (was ->> 'last_rollback')::bigint);
  redefined text[];
  -- Those that now need rows which files written earlier may lack.
  outgrown text[];
  segments jsonb;
begin
  select
    coalesce(array_agg(item ->> 'name') filter (
      where selected.subscription is null or evm_private.matching_part(item -> 'definition')
        is distinct from evm_private.matching_part(evm_private.portable_row(config))), '{}'),
    coalesce(array_agg(item ->> 'name') filter (
      where selected.restorable > (item -> 'restorable')::boolean or item ->> 'members'
        is distinct from evm_private.members_fingerprint(config.watchlist, was_final)), '{}')
  into redefined, outgrown
  from jsonb_array_elements(was -> 'subscriptions') as item
  left join evm.subscriptions as config on config.name = item ->> 'name'
  left join evm_private.selected_subscriptions(selection) as selected
    on selected.subscription = config.name;

  segments := evm_private.plan_segments(
    chain_id, selection, was -> 'segments', file_rows,
    case when follows and was -> 'revision' = chain -> 'revision' and outgrown = '{}'
      then least(was_final, rolled_back_to) else -1 end,
    redefined, outgrown);

  perform evm_private.refuse(
    format('chain %s was rolled back to block %s, but the archive is sealed up to block %s',
      chain_id, rolled_back_to, max(last_block)),
    'Export to a new folder.',
    'Sealed files hold pruned blocks, so they cannot be written again.')
  from jsonb_array_elements(segments) as segment
  cross join cast(segment ->> 'to_block' as bigint) as last_block
  where segment ? 'sealed'
  having max(last_block) > rolled_back_to;

  return chain || jsonb_build_object(
    'subscriptions', evm_private.describe_subscriptions(chain_id, selection, segments),
    'trace_dialects', evm_private.describe_dialects(chain_id, segments, was -> 'trace_dialects'),
    'segments', segments,
    'files', evm_private.name_files(chain_id, (
      select jsonb_agg(file)
      from evm_private.selected_chain_rows(chain_id, selection) as part
      cross join evm_private.measure_rows(part.table_name, part.source, false) as file
      where file is not null)));
end;
$$;

create or replace function evm_private.export_losses(previous jsonb, planned jsonb)
returns table (loss text, was_asked boolean)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with held as (
    select side.is_planned, chain ->> 'chain_id' as chain_id, item ->> 'name' as name,
           evm_private.archived_blocks(chain -> 'segments', item ->> 'name') as blocks
    from (values (false, previous), (true, planned)) as side (is_planned, manifest)
    cross join jsonb_array_elements(side.manifest -> 'chains') as chain
    cross join jsonb_array_elements(chain -> 'subscriptions') as item
  )
  select
    format('blocks %s to %s of subscription %s', lower(lost), upper(lost) - 1, was.name),
    becomes.name is not null
      and (previous -> 'source', previous -> 'selection')
        = (planned -> 'source', planned -> 'selection')
  from held as was
  left join held as becomes
    on becomes.is_planned and (becomes.chain_id, becomes.name) = (was.chain_id, was.name)
  cross join lateral (select was.blocks - coalesce(becomes.blocks, '{}')) as difference (lost)
  where not was.is_planned and not isempty(lost)
  union
  select format('table %s', name #>> '{}'), false
  from jsonb_path_query(previous, 'strict $.chains[*].segments[*].files[*].table') as name
  where not planned -> 'selection' -> 'tables' @> name
  order by 1;
$$;

comment on function evm_private.export_losses is
  'What a manifest holds and its successor does not. A loss was asked for if it only follows an '
  'edit, a reindex or a rollback in the same database.';

create or replace function evm_private.plan_export(selection jsonb, previous jsonb, options jsonb)
returns jsonb
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  chosen constant jsonb := evm_private.check_selection(selection);
  source constant text := (
    select evm_private.archive_digest(concat(extract(epoch from installed_at), current_database()))
    from evm_private.installation);
  manifest jsonb;
begin
  select jsonb_build_object('source', source, 'selection', chosen, 'chains', coalesce(jsonb_agg(
    evm_private.plan_chain_export(
      chain.chain_id, chosen, was, (options ->> 'file_rows')::bigint,
      previous ->> 'source' = source, (options -> 'follows')::boolean)
    order by chain.chain_id), '[]'))
  into manifest
  from evm.chains as chain
  left join jsonb_array_elements(previous -> 'chains') as was
    on was ->> 'chain_id' = chain.chain_id::text
  where coalesce(chosen -> 'chains' ? chain.chain_id::text, true)
    and (not chosen ? 'subscriptions' or chain.chain_id in (
      select selected.chain_id from evm_private.selected_subscriptions(chosen) as selected));

  perform evm_private.refuse(
    format('this export would remove %s from the archive', loss),
    'Export to a new folder, or pass --replace to let it go.',
    'It was written with other flags, from another database, or for a subscription that is gone.')
  from evm_private.export_losses(previous, manifest)
  where not was_asked and not (options -> 'replace')::boolean;

  return jsonb_build_object('manifest', manifest, 'warnings', to_jsonb(
    array(
      select format('the archive no longer covers %s', loss)
      from evm_private.export_losses(previous, manifest))
    || array(
      select format('subscription %s needs tables that are left out, so an import will not restore '
        'its rows', selected.subscription)
      from evm_private.selected_subscriptions(chosen) as selected
      where not selected.restorable)
    || array(
      select format('blocks %s to %s of subscription %s are not final yet, and are left out',
        lower(waiting), upper(waiting) - 1, progress.subscription)
      from evm_private.selected_subscriptions(chosen) as selected
      join evm_private.progress as progress using (subscription)
      join evm_private.chain_state as state on state.chain_id = selected.chain_id
      cross join lateral (
        select progress.covered * evm_private.blocks_between(
          state.finalized_block + 1, (chosen ->> 'to_block')::bigint)) as unfinalized (waiting)
      where not isempty(waiting) and not (options -> 'follows')::boolean)));
end;
$$;

comment on function evm_private.plan_export is
  'The `manifest` that the archive should have, without its files'' checksums, and `warnings`. '
  'Call it and export_query in one snapshot. Options: `file_rows`; `replace`; and `follows`, which '
  'says that the same process wrote the previous manifest.';
