-- A selection is a JSON object of `chains`, `subscriptions`, `tables`, `from_block` and
-- `to_block`. What it leaves out is not narrowed.

create or replace function evm_private.check_selection(selection jsonb)
returns jsonb
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  tables jsonb;
  unknown_table text;
begin
  perform evm_private.check_block_range(
    (selection ->> 'from_block')::bigint, (selection ->> 'to_block')::bigint);
  perform evm_private.require_chain(chain_id::bigint)
  from jsonb_array_elements_text(selection -> 'chains') as chain_id;
  perform evm_private.require_subscription(named)
  from jsonb_array_elements_text(selection -> 'subscriptions') as named;

  perform evm_private.refuse(
    format('subscription %s is on chain %s, which is not selected', config.name, config.chain_id),
    'Add that chain with --chain, or leave --chain out.')
  from jsonb_array_elements_text(selection -> 'subscriptions') as named
  cross join evm_private.require_subscription(named) as config
  where not coalesce(selection -> 'chains' ? config.chain_id::text, true);

  select jsonb_agg(distinct known.name), min(named) filter (where known.name is null)
  into tables, unknown_table
  from jsonb_array_elements_text(selection -> 'tables') as named
  left join evm_private.archive_tables as known on evm_private.keyword(named)
    in (known.name, known.relation, replace(known.name, 'decoded/', ''));
  if unknown_table is not null then
    perform evm_private.refuse(
      format('table %L cannot be exported', unknown_table),
      format('Name a decoded table, or one of %s.', string_agg(name, ', ' order by name)))
    from evm_private.archive_tables
    where subscription is null;
  end if;

  return jsonb_strip_nulls(selection || jsonb_build_object('tables', tables, 'subscriptions', (
    select jsonb_agg(distinct evm_private.keyword(named))
    from jsonb_array_elements_text(selection -> 'subscriptions') as named)));
end;
$$;

comment on function evm_private.check_selection is
  'Refuses a selection that names what does not exist, and returns it in one spelling.';

create or replace function evm_private.selected_subscriptions(selection jsonb)
returns table (subscription text, chain_id bigint, blocks int8multirange, restorable boolean)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select
    coverage.subscription,
    coverage.chain_id,
    coverage.covered * evm_private.blocks_between(
      (selection ->> 'from_block')::bigint,
      least((selection ->> 'to_block')::bigint, state.finalized_block)),
    coalesce(selection -> 'tables' ?& array(
      select dataset.table_name from evm_private.datasets as dataset
      where dataset.name = any (matcher.kept_includes)
        or dataset.name = matcher.root and matcher.store_raw
      union all
      select archived.name from evm_private.archive_tables as archived
      where not matcher.store_raw and archived.role = 'sole'
        and coalesce(archived.subscription = matcher.subscription, true)), true)
  from evm_private.coverage as coverage
  -- A subscription to the mempool has none.
  left join evm_private.matchers as matcher using (subscription)
  join evm_private.chain_state as state on state.chain_id = coverage.chain_id
  where coalesce(selection -> 'chains' ? coverage.chain_id::text, true)
    and coalesce(selection -> 'subscriptions' ?| (coverage.subscription || array(
      select upstream.subscription from evm_private.upstream as upstream
      where upstream.factory = coverage.subscription)), true);
$$;

comment on function evm_private.selected_subscriptions is
  'The selected subscriptions and the factories behind them, with their final blocks, and whether '
  'the selected tables are enough to restore them.';

create or replace function evm_private.selected_rows(
  chain_id bigint, selection jsonb, span int8range
)
returns table (table_name text, source text)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with bounds (sql) as (
    select format(
      'source.chain_id = %L and source.block_number >= %L and source.block_number < %L',
      chain_id, lower(span), upper(span))
  ),
  chosen as materialized (
    select matcher.*, selected.blocks * int8multirange(span) as blocks
    from evm_private.selected_subscriptions(selection) as selected
    join evm_private.matchers as matcher using (subscription)
    where selected.chain_id = selected_rows.chain_id and selected.blocks && span
  ),
  -- These are the rows that evm_private.store_staged keeps for each subscription.
  reason (table_name, condition) as (
    select root.table_name, evm_private.demand_sql(chosen.blocks, chosen.predicate)
    from chosen
    join evm_private.datasets as root on root.name = chosen.root
    where chosen.store_raw
    union
    select included.table_name, evm_private.demand_sql(chosen.blocks, case
      when chosen.root = 'blocks' then included.scope
      else format(
        '%1$s and (%2$s) in (select %2$s from (%3$s) as source where %4$s)',
        included.scope,
        'source.block_number'
          || case when included.has_transaction then ', source.tx_index' else '' end,
        case when chosen.store_raw
          then format('select * from evm.%I as source where %s', root.table_name, chosen.predicate)
          else concat(
            evm_private.decoded_rows_sql(chosen.subscription, 'chain_id, block_number, tx_index')
              || ' union all ',
            'select chain_id, block_number, tx_index from evm.decode_failures
             where subscription = ', quote_literal(chosen.subscription))
        end,
        (table bounds))
    end)
    from chosen
    join evm_private.datasets as root on root.name = chosen.root
    join evm_private.datasets as included on included.name = any (chosen.kept_includes)
    where chosen.root = 'blocks' or root.has_transaction or not included.has_transaction
    union
    select decoded.*
    from chosen
    join evm_private.decoders as decoder using (subscription)
    cross join lateral (
      values
        ('decoded/' || decoder.table_name, evm_private.demand_sql(chosen.blocks, 'true')),
        ('decode_failures', evm_private.demand_sql(
          chosen.blocks, format('source.subscription = %L', chosen.subscription)))
    ) as decoded
  )
  select archived.name, format('%s as source where %s and (%s)',
    archived.relation, (table bounds), string_agg(reason.condition, ' or '))
  from reason
  join evm_private.archive_tables as archived on archived.name = reason.table_name
  where coalesce(selection -> 'tables' ? archived.name, true)
  group by archived.name, archived.relation;
$$;

comment on function evm_private.selected_rows is
  'For each table, the FROM and WHERE of what the selected subscriptions hold in these blocks.';

create or replace function evm_private.selected_chain_rows(chain_id bigint, selection jsonb)
returns table (table_name text, source text)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with chosen as materialized (
    select selected.subscription, config.watchlist, matcher.root, matcher.includes
    from evm_private.selected_subscriptions(selection) as selected
    join evm.subscriptions as config on config.name = selected.subscription
    left join evm_private.matchers as matcher using (subscription)
    where selected.chain_id = selected_chain_rows.chain_id
  )
  select part.table_name, part.source
  from evm_private.chain_state as state
  cross join lateral (
    values
      ('watchlist_addresses', null::text[], format(
        'evm.watchlist_addresses as source
         where watchlist = any (%L::text[]) and (not discovered or from_block <= %L)',
        array(
          select watchlist from chosen where watchlist is not null
          union
          select factory.watchlist from evm.factories as factory join chosen using (subscription)),
        state.finalized_block)),
      -- All of them, because an anchor for "every other holder" is true only beside the rest.
      ('balance_anchors', '{native_balances,token_balances}', format(
        'evm.balance_anchors as source where chain_id = %L and block_number <= %L',
        state.chain_id, state.finalized_block)),
      ('tokens', '{token_transfers,token_balances}', format(
        'evm.tokens as source
         where chain_id = %L and due_at is null and coalesce(first_seen_block <= %L, true)',
        state.chain_id, state.finalized_block))
  ) as part (table_name, datasets, source)
  where state.chain_id = selected_chain_rows.chain_id
    and (part.datasets is null
      or coalesce(selection -> 'tables' ? part.table_name, true)
        and exists (select from chosen where (root || includes) && part.datasets));
$$;

comment on function evm_private.selected_chain_rows is
  'Like selected_rows, for the tables that are archived whole.';

create or replace function evm_private.export_query(
  chain_id bigint, selection jsonb, file jsonb, out columns jsonb, out query text
)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select described.columns, format('select %s from %s order by %s',
    described.portable_values, part.source, evm_private.key_columns(archived.relation::regclass))
  from (
    select * from evm_private.selected_rows(chain_id, selection, evm_private.archived_span(file))
    where file ? 'from_block'
    union all
    select * from evm_private.selected_chain_rows(chain_id, selection)
  ) as part
  join evm_private.archive_tables as archived on archived.name = part.table_name
  cross join evm_private.archive_columns(part.table_name) as described
  where part.table_name = file ->> 'table';
$$;

comment on function evm_private.export_query is 'The columns and rows of a file in the manifest.';
