create or replace function evm_private.expand_includes(subscription evm.subscriptions)
returns text[]
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select array(
    select distinct case
      when name = 'native_transfers' and not subscription.internal then 'top_level_transfers'
      else name
    end
    from (
      select unnest(coalesce(bundle.datasets, array[evm_private.keyword(item)]))
      from unnest(subscription.include) as item
      left join evm_private.bundles as bundle on bundle.name = evm_private.keyword(item)
      union all
      -- A decoded call says whether it succeeded, which only the receipt knows.
      select 'receipts' where subscription.dataset = 'transactions' and subscription.abi is not null
    ) as included (name)
    order by 1
  );
$$;

comment on function evm_private.expand_includes is
  'The datasets that are stored with each match, sorted, with bundles replaced by their members.';

create or replace function evm_private.with_entries(filter jsonb)
returns jsonb
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  -- An entry is a function's selector, or an event's selector and number of topics. Spelling
  -- topic0 and selector filters that way too shows when stored rows cover a later ABI.
  select case
    when filter ? 'entries' then filter
    when filter ? 'selector' then
      filter - 'selector' || jsonb_build_object('entries', filter -> 'selector')
    when filter ? 'topic0' then filter - 'topic0' || jsonb_build_object('entries', (
      select jsonb_agg(topic || ':' || topic_count)
      from jsonb_array_elements_text(filter -> 'topic0') as topic
      cross join generate_series(1, 4) as topic_count))
    else filter
  end;
$$;

comment on function evm_private.with_entries is
  'Rewrites a topic0 or selector filter as `entries`, the form that an ABI''s filter has, so that '
  'filter_covers can compare the two.';

create or replace function evm_private.compile(
  subscription evm.subscriptions,
  out matcher evm_private.matchers,
  out decoders evm_private.decoders[]
)
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  dataset evm_private.datasets;
  filter jsonb;
  abi_filter jsonb := '{}';
  abi_predicate text;
  reads jsonb;
begin
  select * into strict dataset
  from evm_private.datasets as candidate
  where candidate.name = case
    when subscription.dataset = 'native_transfers' and not subscription.internal
      then 'top_level_transfers'
    else subscription.dataset
  end;
  filter := evm_private.parse_filter(subscription, dataset.filters);
  decoders := '{}';
  reads := evm_private.compile_reads(subscription);

  if subscription.abi is not null then
    with entry as (
      select *, concat_ws(':', coalesce(evm.hex(selector), ''), topic_count) as kind
      from evm_private.abi_decoders(
        subscription.name, subscription.dataset, subscription.abi,
        case when reads is null then subscription.arguments end)
      where coalesce(reads -> 'calls' ? table_name, true)
    ),
    narrowed as (
      select kind, jsonb_agg(jsonb_build_object('condition', condition, 'topics', topics)) as tests
      from entry
      where condition is not null
      group by kind
    )
    select
      array_agg(row(
        table_name, subscription.name, name, signature,
        evm_private.common_columns(subscription.dataset) || columns,
        matches, fits, problem, condition
      )::evm_private.decoders order by table_name),
      string_agg(format('(%s) and (%s)', matches, coalesce(condition, 'true')), ' or '
        order by table_name),
      jsonb_strip_nulls(jsonb_build_object(
        'entries', jsonb_agg(distinct kind),
        'arguments', (select jsonb_object_agg(kind, tests) from narrowed)))
    into decoders, abi_predicate, abi_filter
    from entry;
  end if;

  matcher.subscription := subscription.name;
  matcher.chain_id := subscription.chain_id;
  matcher.dataset := subscription.dataset;
  matcher.root := dataset.name;
  matcher.includes := evm_private.expand_includes(subscription);
  matcher.watched := evm_private.watched_arguments(subscription);
  matcher.store_raw := subscription.store_raw;
  if not subscription.store_raw then
    subscription.abi := null;
  end if;
  matcher.kept_includes := evm_private.expand_includes(subscription);
  matcher.addresses := evm_private.filter_bytes(filter -> 'address');
  matcher.tokens := evm_private.filter_bytes(filter -> 'token');
  matcher.watchlist := subscription.watchlist;
  matcher.unlisted_predicate := format('(%s) and (%s) and %s',
    dataset.scope,
    coalesce(abi_predicate, 'true'),
    evm_private.filter_sql(filter - 'watchlist', dataset.filters));
  matcher.predicate := format('%s and %s',
    matcher.unlisted_predicate, evm_private.membership_sql(matcher, null));
  matcher.filter := evm_private.with_entries(filter || abi_filter);
  -- The same list gives other rows when it is held against other fields.
  if matcher.watched is not null then
    matcher.filter := matcher.filter - 'watchlist' || jsonb_build_object(
      'watched', jsonb_build_object(
        'list', matcher.watchlist, 'fields', jsonb_path_query_array(matcher.watched, '$[*].sql')));
  end if;
  matcher.filter := matcher.filter || jsonb_strip_nulls(jsonb_build_object('reads', reads));
  -- Rows that were found on trust may serve only those who trust as much.
  if dataset.parts <> '{}' and filter ?| '{address,from_address,to_address,watchlist}' then
    matcher.filter := matcher.filter || jsonb_strip_nulls(jsonb_build_object(
      'search', case when subscription.search = 'indexed' then 'indexed' end,
      'plain_accounts',
      nullif(subscription.plain_accounts and subscription.search <> 'every_block', false)));
  end if;
end;
$$;

comment on function evm_private.compile is
  'Checks a subscription''s filters and ABI, and turns them into SQL. It changes nothing.';
