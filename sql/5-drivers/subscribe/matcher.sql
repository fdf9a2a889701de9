create or replace function evm_private.define_view(matcher evm_private.matchers, as_hex boolean)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  table_name constant text := (
    select dataset.table_name from evm_private.datasets as dataset where dataset.name = matcher.root
  );
  relation constant text := format('evm_decoded.%I', matcher.subscription);
  is_new constant boolean := to_regclass(relation) is null;
begin
  -- The view reads the range from progress, so that a backfill or a prune needs no DDL.
  execute format(
    $sql$
      create or replace view evm_decoded.%1$I as
      select %6$s
      from evm.%2$I as source
      where source.chain_id = %3$L::bigint
        and source.block_number >= (
          select lower(wanted) from evm_private.progress where subscription = %1$L)
        and source.block_number <@ (
          select wanted from evm_private.progress where subscription = %1$L)
        and %4$s;
      comment on view evm_decoded.%1$I is %5$L
    $sql$,
    matcher.subscription, table_name, matcher.chain_id, matcher.predicate,
    format('The rows of evm.%s that subscription %s matches.', table_name, matcher.subscription),
    evm_private.view_columns(format('evm.%I', table_name)::regclass, as_hex));
  perform evm_private.set_privileges(relation::regclass) where is_new;
end;
$$;

comment on function evm_private.define_view is
  'Creates or replaces evm_decoded.<subscription>, the view of the stored rows that it matches.';

create or replace function evm_private.define_matcher(
  subscription evm.subscriptions, is_upgrade boolean default false
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  trust constant text[] := '{search,plain_accounts}';
  compiled record;
  fresh evm_private.matchers;
  existing evm_private.matchers;
  keeps_tables boolean;
  changed boolean;
begin
  if subscription.dataset = 'pending_transactions' then
    perform evm_private.define_mempool_matcher(subscription);
    return;
  end if;

  select * into compiled from evm_private.compile(subscription);
  fresh := compiled.matcher;
  select * into existing from evm_private.matchers as matcher
  where matcher.subscription = fresh.subscription;

  -- A table that someone dropped is made again, and must be filled again.
  keeps_tables := cardinality(compiled.decoders)
    = cardinality(evm_private.kept_tables(fresh.subscription, compiled.decoders));
  changed := not keeps_tables
    or (existing.root, existing.filter - trust, existing.includes, existing.kept_includes,
        existing.store_raw)
      is distinct from
       (fresh.root, fresh.filter - trust, fresh.includes, fresh.kept_includes, fresh.store_raw)
    -- Trusting more changes nothing that it has. Trusting less puts it all in doubt.
    or not fresh.filter @> existing.filter
    or compiled.decoders <> array(
      select decoder from evm_private.decoders as decoder
      where decoder.subscription = fresh.subscription
      order by decoder.table_name);
  fresh.version := case
    when changed or fresh.filter <> existing.filter then nextval('evm_private.versions')
    else existing.version end;

  perform evm_private.require_free_name(fresh.subscription, fresh.subscription)
  where fresh.store_raw and existing.store_raw is not true;

  -- An upgrade rewords the generated SQL, which alone is no reason to decode everything again.
  if existing.subscription is not null and changed and not (is_upgrade and keeps_tables) then
    -- What it has followed so far becomes history. Blocks that it has yet to catch up with do not.
    update evm_private.progress as progress
    set follows_from = lower(
      progress.wanted * evm_private.blocks_between(progress.follows_from, null) - progress.covered)
    where progress.subscription = fresh.subscription and progress.follows_from is not null;
    perform evm_private.leave_behind(fresh.subscription, '{(,)}');
    -- A handler may read other tables than those that a landing compares. Nor could a landing
    -- tell what a view had shown of a list that it has left, since that list may change unseen.
    perform evm_private.uncover(array[fresh.subscription], '{(,)}', rows_stay =>
      (existing.root, existing.kept_includes, existing.store_raw, exists (
        select from evm_private.decoders as decoder where decoder.subscription = fresh.subscription
      ))
        = (fresh.root, fresh.kept_includes, fresh.store_raw, compiled.decoders <> '{}')
      and (compiled.decoders <> '{}' or existing.watchlist is null
        or existing.watchlist is not distinct from fresh.watchlist));
    update evm_private.progress as progress
    set span = null, span_is_steady = false, dense = null
    where progress.subscription = fresh.subscription;

    -- Reads keep only decoded answers, so an output that is read otherwise must be asked for again.
    update evm_private.progress as progress
    set stale = progress.stale + progress.dirty
    where progress.subscription = fresh.subscription and fresh.root = 'reads' and exists (
      select from evm_private.decoders as was
      join unnest(compiled.decoders) as becomes using (table_name)
      where was.columns <> becomes.columns
        and table_name = any (evm_private.kept_tables(fresh.subscription, compiled.decoders)));
  end if;

  -- A view over another table has other columns.
  perform evm_private.drop_relations(fresh.subscription, array[fresh.subscription])
  from evm_private.datasets as was, evm_private.datasets as becomes
  where was.name = existing.root and becomes.name = fresh.root
    and existing.store_raw and (was.table_name <> becomes.table_name or not fresh.store_raw);

  delete from evm_private.matchers as matcher where matcher.subscription = fresh.subscription;
  insert into evm_private.matchers select fresh.*;
  perform evm_private.define_view(fresh, subscription.hex) where fresh.store_raw;
  perform evm_private.note_view_indexes(fresh);
  perform evm_private.define_decoders(fresh.subscription, compiled.decoders);
end;
$$;

comment on function evm_private.define_matcher is
  'Compiles a subscription, and brings its matcher, view and tables in line with its row. If what '
  'it matches has changed, all its blocks are uncovered, and jobs refill the tables. Unless the '
  'subscription is new, hold its lock or the chain''s alone.';

create or replace function evm_private.view_of(subscription text)
returns setof text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select $1
  except
  select matcher.subscription from evm_private.matchers as matcher
  where matcher.subscription = $1 and not matcher.store_raw;
$$;

comment on function evm_private.view_of is 'The name of a subscription''s view, if it has one.';

create or replace function evm_private.lacks_relations(subscription text)
returns boolean
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select bool_or(to_regclass(format('evm_decoded.%I', name)) is null)
  from (
    select evm_private.view_of($1)
    union all
    select decoder.table_name from evm_private.decoders as decoder where decoder.subscription = $1
  ) as expected (name);
$$;

comment on function evm_private.lacks_relations is
  'Whether the subscription''s view or one of its tables was dropped or renamed.';
