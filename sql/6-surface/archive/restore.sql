-- The first step of an import: the configuration that a manifest holds.

create or replace function evm_private.insert_portable(target regclass, portable_rows jsonb)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  columns text;
  unknown text;
begin
  -- Columns that came after the archive was written keep their defaults.
  select string_agg(distinct quote_ident(key), ', '), min(key) filter (where attname is null)
  into columns, unknown
  from jsonb_array_elements(portable_rows) as item
  cross join jsonb_object_keys(item) as key
  left join pg_attribute on (attrelid, attname) = (target, key) and attnum > 0;

  if unknown is not null then
    perform evm_private.refuse(
      format('the archive has column %s of %s, which is unknown here', unknown, target),
      'Upgrade pg-evm, or add the column if it is your own.');
  end if;
  if columns is not null then
    execute format(
      'insert into %1$s (%2$s) select %2$s from jsonb_populate_recordset(null::%1$s, $1)',
      target, columns)
    using portable_rows;
  end if;
end;
$$;

comment on function evm_private.insert_portable is
  'Inserts a JSON array of portable_row values into a table. Raises on a column that it lacks.';

create or replace function evm_private.restore_chain(chain jsonb)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  id constant bigint := (chain ->> 'chain_id')::bigint;
  rules text;
begin
  if exists (select from evm.chains where chain_id = id) then
    return;
  end if;
  perform evm_private.insert_portable('evm.chains', jsonb_build_array(
    jsonb_build_object('family', evm_private.family_of_release(id)) || (chain -> 'definition')));
  foreach rules in array '{block_rewards,fee_recipients,fee_eras,irregular_transfers}'::text[] loop
    execute format('delete from evm.%I where chain_id = $1', rules) using id;
    perform evm_private.insert_portable(format('evm.%I', rules)::regclass, chain -> rules);
  end loop;
end;
$$;

comment on function evm_private.restore_chain is
  'Adds a chain with its archived rules. One that is there already keeps its own.';

create or replace function evm_private.restore_subscription(archived jsonb)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  label constant text := archived ->> 'name';
  definition constant jsonb := archived -> 'definition';
  existing evm.subscriptions;
begin
  select * into existing from evm.subscriptions where name = label;
  if found then
    perform evm_private.refuse(
      format('subscription %s exists here with another definition than in the archive', label),
      'Rename or delete it, make it the same, or import into another database.',
      format('They differ in %s.', array_to_string(changes, ', ')))
    from evm_private.definition_changes(definition, existing) as changes
    where changes <> '{}';
  else
    perform evm_private.insert_portable('evm.subscriptions', jsonb_build_array(
      definition || jsonb_build_object('arguments', (definition ->> 'arguments')::jsonb)));
    update evm_private.progress
    set pruned = evm_private.blocks_from_json(archived -> 'pruned')
    where subscription = label;
  end if;

  insert into evm_private.backfills (subscription, blocks)
  select label, piece
  from unnest(evm_private.blocks_from_json(archived -> 'backfills') - (
    select coalesce(range_agg(blocks), '{}') from evm_private.backfills where subscription = label
  )) as piece;

  update evm_private.progress
  set from_block = coalesce(from_block, (archived ->> 'from_block')::bigint),
      to_block = coalesce(to_block, (archived ->> 'to_block')::bigint)
  where subscription = label;
  perform evm_private.refresh_wanted(label);

  -- Without a node, only the archive can say which blocks come before a to_time that lies ahead.
  update evm_private.progress
  set wanted = wanted
    + evm_private.blocks_from_json(archived -> 'covered')
      * evm_private.blocks_between(from_block, null)
    - pruned
  where subscription = label
    and definition ? 'to_time' and from_block is not null and to_block is null;
end;
$$;

comment on function evm_private.restore_subscription is
  'Adds an archived subscription, with its resolved range and its backfills but no coverage. One '
  'that exists gains those too, and must have the same definition.';

create or replace function evm_private.restore_chain_state(chain jsonb)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  id constant bigint := (chain ->> 'chain_id')::bigint;
  final_block constant bigint := (chain ->> 'finalized_block')::bigint;
  state evm_private.chain_state;
begin
  select * into strict state from evm_private.chain_state where chain_id = id;
  -- What is not final here may be of another fork than the blocks that now become final.
  if least(state.head_block, final_block) > state.finalized_block then
    perform evm_private.roll_back(id, state.finalized_block);
  end if;

  perform evm_private.refuse(
    format('the archive is of another history of chain %s than this database', id),
    'Import it into another database.',
    format('Block %s is %s in the archive, and %s here.', key, value, evm.hex(known.hash)))
  from jsonb_each_text(chain -> 'block_hashes')
  cross join lateral (
    select hash from evm_private.recent_blocks where chain_id = id and block_number = key::bigint
    union all
    select hash from evm_private.stored_hashes(id, array[key::bigint])
  ) as known
  where known.hash <> evm.bytes(value);

  if final_block > state.finalized_block then
    -- The follower holds these against the node before it lets anything land.
    insert into evm_private.recent_blocks (chain_id, block_number, hash)
    select id, key::bigint, evm.bytes(value) from jsonb_each_text(chain -> 'block_hashes')
    on conflict do nothing;

    update evm_private.chain_state
    set finalized_block = final_block, head_block = final_block, head_time = null,
        head_checked_at = null
    where chain_id = id;
  end if;
end;
$$;

comment on function evm_private.restore_chain_state is
  'Raises if the archive is of another history than the database. Otherwise its final block '
  'becomes final here, after rolling back unfinalized rows if it covers any. Hold the chain''s '
  'exclusive lock.';

create or replace function evm_private.restore_configuration(manifest jsonb)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  chain jsonb;
begin
  perform set_config('pg_evm.importing', 'on', true);
  perform evm_private.lock_chain(chain_id)
  from (
    select (item ->> 'chain_id')::bigint as chain_id
    from jsonb_array_elements(manifest -> 'chains') as item
    order by 1
  ) as archived;
  -- The importer reads its files between statements, and loses much if it gives up on a lock.
  set local idle_in_transaction_session_timeout = '10 min';
  set local lock_timeout = 0;

  for chain in select jsonb_array_elements(manifest -> 'chains') loop
    perform evm_private.restore_chain(chain);
    perform evm_private.restore_chain_state(chain);
    perform evm_private.restore_subscription(item)
    from (
      select item from jsonb_array_elements(chain -> 'subscriptions') as item
      order by item #>> '{definition,after_subscription}' nulls first, item ->> 'name'
    ) as sources_first;

    insert into evm.factories (watchlist, subscription, event, argument)
    select factory.watchlist, factory.subscription, factory.event, factory.argument
    from jsonb_array_elements(chain -> 'subscriptions') as item
    cross join jsonb_populate_recordset(null::evm.factories, item -> 'factories') as factory
    on conflict do nothing;
  end loop;
end;
$$;

comment on function evm_private.restore_configuration is
  'Locks an archive''s chains, and adds whichever of them and their subscriptions are missing.';
