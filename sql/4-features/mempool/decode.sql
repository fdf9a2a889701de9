create or replace function evm_private.decode_pending(subscription text, hashes bytea[])
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  query record;
begin
  for query in
    select
      decoder.table_name, listed.names,
      format(scope.sql, listed.tx_hashes) as scope,
      format(
        'select %s from evm.pending_transactions as source
         where %s and (%s) and %s and (%s) and (%s)',
        listed.expressions, format(scope.sql, '$1'), decoder.matches, matcher.filters,
        coalesce(decoder.condition, 'true'), decoder.fits) as fresh_rows
    from evm_private.decoders as decoder
    join evm_private.mempool_matchers as matcher using (subscription)
    cross join concat(
      'source.chain_id = ', matcher.chain_id,
      case when hashes is not null then ' and source.tx_hash = any (%s)' end) as scope (sql)
    cross join lateral (
      select
        string_agg(quote_ident(name), ', ' order by position) as names,
        string_agg(value, ', ' order by position) as expressions,
        case when bool_or(type <> base_type) then 'evm_private.hex_list($1)' else '$1' end
          as tx_hashes
      from evm_private.decoded_columns
      where table_name = decoder.table_name
    ) as listed
    where decoder.subscription = decode_pending.subscription
  loop
    execute format(
      'delete from evm_decoded.%1$I
       where (chain_id, tx_hash) in (
         select chain_id, tx_hash
         from (select %2$s from evm_decoded.%1$I as source where %4$s except %3$s) as outdated)',
      query.table_name, query.names, query.fresh_rows, query.scope)
    using hashes;
    execute format(
      'insert into evm_decoded.%1$I (%2$s) %3$s
       except select %2$s from evm_decoded.%1$I as source where %4$s',
      query.table_name, query.names, query.fresh_rows, query.scope)
    using hashes;
  end loop;
end;
$$;

comment on function evm_private.decode_pending is
  'Brings the decoded rows of these transactions (NULL: of all) in line with the stored ones.';

create or replace function evm_private.decode_mempool(
  chain_id bigint, hashes bytea[], refills boolean
)
returns text
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  shared text[];
  todo record;
  problem text;
begin
  shared := evm_private.share_subscriptions(array(
    select matcher.subscription from evm_private.mempool_matchers as matcher
    where matcher.chain_id = $1));

  for todo in
    select matcher.subscription, array(
      select refill.id from evm_private.mempool_refills as refill
      where refill.subscription = matcher.subscription) as refill_ids
    from evm_private.mempool_matchers as matcher
    where matcher.chain_id = decode_mempool.chain_id
  loop
    -- A user's trigger that raises must not lose the transactions, which no node sends twice.
    begin
      if todo.subscription <> all (shared) then
        -- One that is there may be on its way out with an edit that has not seen these rows.
        insert into evm_private.mempool_refills (subscription)
        select todo.subscription where hashes <> '{}';
      elsif refills and todo.refill_ids <> '{}' then
        perform evm_private.decode_pending(todo.subscription, null);
        delete from evm_private.mempool_refills where id = any (todo.refill_ids);
      elsif hashes <> '{}' then
        perform evm_private.decode_pending(todo.subscription, hashes);
      end if;
    exception when others or assert_failure then
      insert into evm_private.mempool_refills (subscription)
      select todo.subscription where todo.refill_ids = '{}';
      problem := format(
        'writing the tables of subscription %s failed: %s', todo.subscription, sqlerrm);
    end;
  end loop;
  return problem;
end;
$$;

comment on function evm_private.decode_mempool is
  'Brings each subscription''s decoded rows in line for these new or deleted transactions. With '
  '`refills`, one that is in mempool_refills has all its rows decoded again. Returns a '
  'subscription''s error, or NULL.';

create or replace function evm_private.refill_watching_mempools()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  insert into evm_private.mempool_refills (subscription)
  select config.name
  from evm_private.mempool_matchers as matcher
  join evm.subscriptions as config on config.name = matcher.subscription
  where config.watchlist is not null and config.abi is not null;
  return null;
end;
$$;

create or replace trigger refill_watching_mempools
after insert or update or delete or truncate on evm.watchlist_addresses
for each statement execute function evm_private.refill_watching_mempools();
