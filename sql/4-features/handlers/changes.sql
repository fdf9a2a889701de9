create or replace view evm_private.handled_subscriptions as
select matcher.*
from evm_private.matchers as matcher
where matcher.subscription in (select unnest(handler.subscriptions) from evm.handlers as handler);

create or replace function evm_private.first_row_of(
  matcher evm_private.matchers, addresses bytea[], blocks int8multirange
)
returns bigint
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  query constant text := (
    select string_agg(format(
      'select min(block_number) from %s as source
       where chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
         and block_number <@ $2 and %s and %s',
      source.relation, source.predicate,
      case when addresses is not null then (
        select '(' || coalesce(
          string_agg(opening || address || ' = any ($3)' || closing, ' or '), 'false') || ')'
        from evm_private.watched_fields(matcher, source.decoded_table))
      when source.decoded_table is null then evm_private.membership_sql(matcher, null)
      else 'true' end), ' union all ')
    from (
      select format('evm.%I', dataset.table_name), matcher.unlisted_predicate, null
      from evm_private.datasets as dataset
      where dataset.name = matcher.root and matcher.store_raw
      union all
      select relation::text, 'true', decoder.table_name
      from evm_private.decoders as decoder
      cross join to_regclass(format('evm_decoded.%I', decoder.table_name)) as relation
      where decoder.subscription = matcher.subscription and not matcher.store_raw
        and relation is not null
    ) as source (relation, predicate, decoded_table));
  first_block bigint;
begin
  if query is not null then
    execute format('select min(block) from (%s) as found (block)', query) into first_block
    using matcher.chain_id, blocks, addresses;
  end if;
  return first_block;
end;
$$;

comment on function evm_private.first_row_of is
  'The first of these blocks with a stored row that the subscription could match for these '
  'addresses, or NULL if there is none. NULL addresses stand for its whole watchlist.';

create or replace function evm_private.digest_rows(
  chain_id bigint, demands evm_private.demand[], stale int8multirange, is_before boolean
)
returns jsonb
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  landing constant int8multirange := (select range_agg(blocks) from unnest(demands));
  compared record;
  found_digests jsonb;
  digests jsonb := '{}';
begin
  if not exists (select from evm_private.handler_cursors as cursor where cursor.chain_id = $1) then
    return digests;
  end if;

  for compared in
    select matcher.subscription, source.*
    from evm_private.handled_subscriptions as matcher
    join evm_private.progress as progress using (subscription)
    left join unnest(demands) as demand using (subscription)
    cross join lateral (
      select doubt.blocks * demand.blocks - progress.covered,
             case when is_before then doubt.predicate end, doubt.predicate <> 'false'
      from evm_private.handler_doubts as doubt
      where doubt.subscription = matcher.subscription
      union all
      -- What others store before its own turn, when it would pass for what the handler saw.
      select doubt.blocks * landing - coalesce(demand.blocks, '{}'), doubt.predicate, false
      from evm_private.handler_doubts as doubt
      where doubt.subscription = matcher.subscription and matcher.store_raw
      union all
      -- What another's reindex replaces, and what reads do again for changed matches.
      select progress.covered * case when matcher.root = 'reads' then demand.blocks
        when matcher.store_raw then $3 end, null, false
    ) as part (blocks, predicate, is_redone)
    cross join lateral (
      select relation::oid::text, relation, part.blocks,
             case when own.predicate = 'true' then own.predicate
               else coalesce(part.predicate, own.predicate) end
      from evm_private.row_sources(case when not isempty(part.blocks) then subscription end) as own
      union all
      -- Beside decoded tables there is a view, with more columns and the rows that do not decode.
      select 'view', format('evm.%I', dataset.table_name)::regclass, part.blocks,
             coalesce(part.predicate, matcher.predicate)
      from evm_private.datasets as dataset
      where dataset.name = matcher.root and matcher.store_raw and not isempty(part.blocks)
        and matcher.subscription in (select subscription from evm_private.decoders)
      union all
      select dataset.name, format('evm.%I', dataset.table_name)::regclass, part.blocks * $3,
             dataset.scope
      from evm_private.datasets as dataset
      where dataset.name = any (matcher.kept_includes) and part.is_redone and part.blocks && $3
    ) as source (label, relation, blocks, predicate)
    where matcher.chain_id = $1
  loop
    execute format(
      'select jsonb_object_agg(concat_ws('' '', $3, block_number, %L), digest)
       from (
         select block_number, sum(hashtextextended(source::text, 0))::text as digest
         from %s as source
         where chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
           and block_number <@ $2 and %s
         group by block_number
       ) as by_block',
      compared.label, compared.relation, compared.predicate)
    into found_digests
    using chain_id, compared.blocks, compared.subscription;
    digests := digests || coalesce(found_digests, '{}');
  end loop;
  return digests;
end;
$$;

comment on function evm_private.digest_rows is
  'A checksum for each subscription, block and table that a handler may have seen and that this '
  'landing does again. Taken before and after the rows are written, they show what changed.';

create or replace function evm_private.note_landing(
  chain_id bigint, demands evm_private.demand[], stale int8multirange, digests jsonb
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  if not exists (
    select from evm_private.handler_cursors as cursor where cursor.chain_id = note_landing.chain_id
  ) then
    return;
  end if;

  -- A new member changes nothing until it turns out to have rows in the past.
  perform evm_private.note_change(
    matcher.subscription,
    evm_private.first_row_of(matcher, catch_up.addresses, catch_up.blocks * demand.blocks),
    'gained the rows of a new address')
  from unnest(demands) as demand
  join evm_private.matchers as matcher using (subscription)
  join evm_private.catch_ups as catch_up using (subscription)
  where catch_up.version <= demand.list_version
    and catch_up.blocks && demand.blocks and matcher.root <> 'reads'
    and matcher.subscription in (select subscription from evm_private.handled_subscriptions);

  perform evm_private.note_change(
    split_part(key, ' ', 1), min(split_part(key, ' ', 2)::bigint), 'had rows come or go')
  from jsonb_each(digests) as was
  full join jsonb_each(evm_private.digest_rows(chain_id, demands, stale, false)) as becomes
    using (key)
  where was.value is distinct from becomes.value
  group by split_part(key, ' ', 1);

  perform evm_private.wake_runners();
end;
$$;

comment on function evm_private.note_landing is
  'Tells handlers where a landing changed blocks that were covered before: by a catch-up that '
  'found rows, or by doing them again. `digests` is what digest_rows gave before the rows '
  'were stored. Call it before record_coverage, which shortens the catch-ups.';
