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
      where selected.subscription is null
        or not changes <@ '{from_block,to_block,from_time,to_time}'), '{}'),
    coalesce(array_agg(item ->> 'name') filter (
      where selected.restorable > (item -> 'restorable')::boolean
        or members is distinct from item ->> 'members'), '{}')
  into redefined, outgrown
  from jsonb_array_elements(was -> 'subscriptions') as item
  left join evm.subscriptions as config on config.name = item ->> 'name'
  left join evm_private.selected_subscriptions(selection) as selected
    on selected.subscription = config.name
  cross join evm_private.definition_changes(item -> 'definition', config) as changes
  cross join evm_private.members_fingerprint(config.watchlist, was_final) as members;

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
    'former_rules', evm_private.describe_former_rules(chain_id, segments, was),
    'segments', segments,
    'files', evm_private.name_files(chain_id, (
      select jsonb_agg(file)
      from evm_private.selected_chain_rows(chain_id, selection) as part
      cross join evm_private.measure_rows(part.table_name, part.source, false) as file
      where file is not null)));
end;
$$;

comment on function evm_private.plan_chain_export is
  'A chain''s whole entry for the new manifest. `was` is its entry in the previous one, or NULL. '
  '`same_source` says that this database wrote that, and `follows` that this process did.';

create or replace function evm_private.export_losses(previous jsonb, planned jsonb)
returns table (loss text, was_asked boolean)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with held as (
    select side.is_planned, chain ->> 'chain_id' as chain_id, item ->> 'name' as name,
           evm_private.archived_blocks(chain -> 'segments', item ->> 'name') as blocks,
           item -> 'definition' @> '{"store_raw": false}' as is_sole,
           evm_private.archived_blocks(
             jsonb_path_query_array(chain, '$.segments[*] ? (@.sealed == true)'), item ->> 'name'
           ) as sealed
    from (values (false, previous), (true, planned)) as side (is_planned, manifest)
    cross join jsonb_array_elements(side.manifest -> 'chains') as chain
    cross join jsonb_array_elements(chain -> 'subscriptions') as item
  )
  select
    format('blocks %s to %s of subscription %s', lower(lost), upper(lost) - 1, was.name),
    becomes.name is not null
      and (previous -> 'source', previous -> 'selection')
        = (planned -> 'source', planned -> 'selection')
      -- No other copy of these rows would be left.
      and not (was.is_sole and lost && (
        select pruned + was.sealed from evm_private.progress where subscription = was.name))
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
  'What the previous manifest holds and the planned one does not. `was_asked` is true if the '
  'database, the selection and the subscription''s name are the same, so that the loss comes from '
  'an edit, a reindex or a rollback.';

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
  select jsonb_build_object(
    'release', evm.version(), 'source', source, 'selection', chosen,
    'chains', coalesce(jsonb_agg(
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
    'It was written with other flags, from another database, or for a subscription that is gone '
    'or has changed.')
  from evm_private.export_losses(previous, manifest)
  where not was_asked and not (options -> 'replace')::boolean;

  return jsonb_build_object('manifest', manifest, 'warnings', to_jsonb(
    array(
      select format('the archive no longer covers %s', loss)
      from evm_private.export_losses(previous, manifest))
    || array(
      select format(
        'subscription %s needs tables that are left out, so an import will not restore its rows',
        selected.subscription)
      from evm_private.selected_subscriptions(chosen) as selected
      where not selected.restorable)),
    'notes', to_jsonb(array(
      select format('chain %s is not final yet from block %s on, so that part is left out',
        selected.chain_id, min(lower(waiting)))
      from evm_private.selected_subscriptions(chosen) as selected
      join evm_private.progress as progress using (subscription)
      join evm_private.chain_state as state on state.chain_id = selected.chain_id
      cross join lateral (
        select progress.covered * evm_private.blocks_between(
          state.finalized_block + 1, (chosen ->> 'to_block')::bigint)) as unfinalized (waiting)
      where not isempty(waiting) and not (options -> 'follows')::boolean
      group by selected.chain_id
      order by selected.chain_id)));
end;
$$;

comment on function evm_private.plan_export is
  'The `manifest` that the archive should have, without its files'' checksums; `warnings`; and '
  '`notes`. Call it and export_query in one snapshot. Options: `file_rows`; `replace`; and '
  '`follows`, which says that the same process wrote the previous manifest.';
