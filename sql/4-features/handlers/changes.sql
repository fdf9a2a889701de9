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
  dataset constant evm_private.datasets := (
    select known from evm_private.datasets as known where known.name = matcher.root);
  decoded constant text := case when not matcher.store_raw then evm_private.decoded_rows_sql(
    matcher.subscription, 'chain_id, block_number, ' || evm_private.address_fields_sql(matcher.root)
  ) end;
  is_named constant text := (
    select string_agg(format('source.%I = any ($3)', field), ' or ')
    from jsonb_array_elements_text(dataset.filters -> 'address') as field);
  first_block bigint;
begin
  execute format(
    'select min(block_number) from (%s) as source
     where chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
       and block_number <@ $2 and %s',
    coalesce(decoded, format('table evm.%I', dataset.table_name)),
    case
      when decoded is not null then format('($3 is null or %s)', is_named)
      when addresses is null then matcher.predicate
      else format('%s and %s and (%s)',
        dataset.scope, evm_private.filter_sql(matcher.filter - 'watchlist', dataset.filters),
        is_named)
    end)
  into first_block
  using matcher.chain_id, blocks, addresses;
  return first_block;
end;
$$;

comment on function evm_private.first_row_of is
  'The first of these blocks with a stored row that the subscription could match for these '
  'addresses, or NULL if there is none. NULL addresses stand for its whole watchlist.';

create or replace function evm_private.digest_rows(chain_id bigint, blocks int8multirange)
returns jsonb
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  handled record;
  digest text;
  digests jsonb := '{}';
begin
  for handled in
    select matcher.subscription, matcher.predicate, dataset.table_name
    from evm_private.handled_subscriptions as matcher
    join evm_private.progress as progress using (subscription)
    join evm_private.datasets as dataset on dataset.name = matcher.root
    where matcher.chain_id = digest_rows.chain_id and progress.covered && blocks
      and matcher.store_raw
  loop
    -- Not through the subscription's view, which a user may have dropped or locked.
    execute format(
      'select sum(hashtextextended(source::text, 0))::text from evm.%I as source
       where chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
         and block_number <@ (
           select $2 * wanted from evm_private.progress where subscription = $3)
         and %s',
      handled.table_name, handled.predicate)
    into digest
    using chain_id, blocks, handled.subscription;
    digests := digests || jsonb_build_object(handled.subscription, digest);
  end loop;
  return digests;
end;
$$;

comment on function evm_private.digest_rows is
  'A checksum of the rows in these blocks, for each subscription that a handler reads. Taken '
  'before and after stale blocks are replaced, it shows whose rows changed.';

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
    and catch_up.blocks && demand.blocks
    and matcher.subscription in (select subscription from evm_private.handled_subscriptions);

  perform evm_private.note_change(was.key, lower(stale), 'had rows replaced by a reindex')
  from jsonb_each(digests) as was
  join jsonb_each(evm_private.digest_rows(chain_id, stale)) as becomes using (key)
  where was.value <> becomes.value;

  perform evm_private.wake_runners();
end;
$$;

comment on function evm_private.note_landing is
  'Tells handlers where a landing changed blocks that were covered before: by a catch-up that '
  'found rows, or by replacing stale blocks. `digests` is what digest_rows gave before the rows '
  'were stored. Call it before record_coverage, which shortens the catch-ups.';
