-- What a manifest says of chains and subscriptions.

create or replace function evm_private.members_fingerprint(watchlist text, through bigint)
returns text
language sql
stable
strict
set search_path = pg_catalog, pg_temp
as $$
  -- Of named columns, so that it outlasts a release that adds one.
  select sum(evm_private.row_fingerprint(record_send(row(address_bytes, from_block))))::text
  from evm.watchlist_addresses as member
  where member.watchlist = members_fingerprint.watchlist and coalesce(from_block, 0) <= through;
$$;

comment on function evm_private.members_fingerprint is
  'A checksum of a watchlist''s members that start at or before a block. NULL if it has none.';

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

comment on function evm_private.archived_blocks is
  'The blocks that these segments hold of a subscription.';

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

comment on function evm_private.describe_subscriptions is
  'The manifest''s entries for a chain''s selected subscriptions. Each one''s `covered` is what an '
  'import can restore from these segments.';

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
    'fee_eras', to_jsonb(array(
      select evm_private.portable_row(rule) from evm.fee_eras as rule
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
    'last_rollback', evm_private.last_rollback(chain.chain_id),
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

comment on function evm_private.describe_chain is
  'The manifest''s entry for a chain, without its subscriptions and files: its settings, its '
  'rules, and some hashes by which an import recognizes its history.';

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

comment on function evm_private.describe_dialects is
  'For each tracer, the archived blocks whose traces came from it. For sealed segments that is '
  'taken from `was`, the previous manifest''s entry, since the database has forgotten it.';

create or replace function evm_private.archived_chain(chain jsonb)
returns evm.chains
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select jsonb_populate_record(null::evm.chains,
    jsonb_build_object('family', evm_private.family_of_release((chain ->> 'chain_id')::bigint))
      || (chain -> 'definition'));
$$;

comment on function evm_private.archived_chain is
  'The row of evm.chains in a manifest''s entry, which the first release wrote without a family.';

create or replace function evm_private.archived_former_rules(archived jsonb, chain evm.chains)
returns int8multirange
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select case
    when evm_private.rules_differ(evm_private.archived_chain(archived), chain)
      then evm_private.blocks_between(0, null)
    else coalesce(evm_private.blocks_from_json(archived -> 'former_rules'), '{}')
  end;
$$;

comment on function evm_private.archived_former_rules is
  'The blocks in which the native diffs of a manifest''s entry may not follow this chain''s rules.';

create or replace function evm_private.describe_former_rules(
  chain_id bigint, segments jsonb, was jsonb
)
returns jsonb
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.blocks_to_json(coalesce(range_agg(blocks), '{}'))
  from (
    select former.blocks from evm_private.former_rules as former where former.chain_id = $1
    union all
    -- Sealed files are not written again, and the database has forgotten their blocks.
    select evm_private.archived_former_rules(was, chain)
      * int8multirange(evm_private.archived_span(segment))
    from evm.chains as chain, jsonb_array_elements(segments) as segment
    where chain.chain_id = $1 and segment ? 'sealed'
  ) as doubted;
$$;
