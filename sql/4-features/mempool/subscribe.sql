create or replace function evm_private.check_mempool_subscription(subscription evm.subscriptions)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.refuse(
    'pending_transactions cannot be included, because it belongs to no block',
    'Give it a subscription of its own, with dataset = ''pending_transactions''.')
  from unnest(subscription.include) as item
  where evm_private.keyword(item) = 'pending_transactions';

  select evm_private.refuse(
    format('dataset pending_transactions cannot use %s', key),
    format('Leave %s NULL: the mempool has no blocks and no history. '
      'Subscribe to transactions for what was mined.', key))
  from jsonb_each(to_jsonb(subscription))
  where subscription.dataset = 'pending_transactions'
    and key in ('from_block', 'to_block', 'from_time', 'to_time', 'include')
    and value not in ('null', '[]');

  select evm_private.refuse(
    'dataset pending_transactions cannot use watchlist_arguments',
    'Filter with arguments, or subscribe to transactions for what was mined.')
  where subscription.dataset = 'pending_transactions'
    and subscription.watchlist_arguments is not null;

  select evm_private.refuse(
    'dataset pending_transactions cannot use store_raw = false',
    'Leave store_raw true. Only evm.pending_transactions says what became of a transaction.')
  where subscription.dataset = 'pending_transactions' and not subscription.store_raw;
$$;

create or replace function evm_private.require_blocks(subscription evm.subscriptions)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.refuse(
    format('subscription %s reads the mempool, which has no blocks', subscription.name),
    'Subscribe to transactions for what was mined.')
  where subscription.dataset = 'pending_transactions';
$$;

comment on function evm_private.require_blocks is
  'Raises if the subscription is to the mempool, which has no blocks.';

create or replace function evm_private.pending_columns(columns jsonb)
returns jsonb
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select jsonb_agg(
    item || jsonb_build_object('key', item ->> 'name' in ('chain_id', 'tx_hash')) order by position)
  from jsonb_array_elements(columns) with ordinality as listed (item, position)
  where item ? 'abi_type'
    or item ->> 'name' in ('chain_id', 'tx_hash', 'from_address', 'to_address', 'call_value');
$$;

comment on function evm_private.pending_columns is
  'The columns of a decoded call, less those that only a mined one has.';

create or replace function evm_private.define_mempool_matcher(subscription evm.subscriptions)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  accepted constant jsonb := (
    select dataset.filters from evm_private.datasets as dataset
    where dataset.name = 'transactions');
  filter constant jsonb := evm_private.parse_filter(subscription, accepted);
  as_mined evm.subscriptions := subscription;
  compiled record;
  membership text := 'true';
  fresh evm_private.mempool_matchers;
  relation constant text := format('evm_decoded.%I', subscription.name);
  is_new constant boolean := to_regclass(relation) is null;
begin
  as_mined.dataset := 'transactions';
  as_mined.watchlist := null;
  select * into compiled from evm_private.compile(as_mined);

  -- With no block to compare it to, a member's from_block does not count. The `|| ''` keeps the
  -- planner from reading the whole list by its name, in place of probing for two addresses.
  if subscription.watchlist is not null then
    membership := format(
      $sql$exists (select from evm.watchlist_addresses as member
                   where member.address_bytes in (source.from_address, source.to_address)
                     and member.watchlist || '' = %L)$sql$,
      subscription.watchlist);
  end if;
  fresh := row(
    subscription.name, subscription.chain_id,
    evm_private.filter_sql(filter - 'watchlist', accepted) || ' and ' || membership,
    (compiled.matcher).predicate || ' and ' || membership);

  delete from evm_private.mempool_matchers as old where old.subscription = fresh.subscription;
  if not found then
    perform evm_private.require_free_name(fresh.subscription, fresh.subscription);
  end if;
  insert into evm_private.mempool_matchers select fresh.*;
  insert into evm_private.mempools (chain_id) values (fresh.chain_id) on conflict do nothing;
  -- Its row in progress gives it a status and keeps the head followed. Marking every block as
  -- pruned keeps it from wanting any.
  update evm_private.progress as progress
  set pruned = '{(,)}'
  where progress.subscription = fresh.subscription;

  execute format(
    'create or replace view evm_decoded.%1$I as
     select %5$s from evm.pending_transactions as source
     where source.chain_id = %2$L::bigint and %3$s;
     comment on view evm_decoded.%1$I is %4$L',
    fresh.subscription, fresh.chain_id, fresh.predicate,
    format('The rows of evm.pending_transactions that subscription %s matches.',
      subscription.name),
    evm_private.view_columns('evm.pending_transactions', subscription.hex));
  perform evm_private.set_privileges(relation::regclass) where is_new;
  perform evm_private.define_decoders(fresh.subscription, array(
    select jsonb_populate_record(
      decoder, jsonb_build_object('columns', evm_private.pending_columns(decoder.columns)))
    from unnest(compiled.decoders) as decoder));
  perform evm_private.decode_pending(fresh.subscription, null);
end;
$$;

comment on function evm_private.define_mempool_matcher is
  'Brings a mempool subscription''s matcher, view and tables in line with its row.';

create or replace function evm_private.remove_mempool_matcher(name text)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  chain bigint;
begin
  delete from evm_private.mempool_refills where subscription = name;
  delete from evm_private.mempool_matchers where subscription = name returning chain_id into chain;

  -- Nobody would conclude or expire its rows any more.
  if found and not exists (select from evm_private.mempool_matchers where chain_id = chain) then
    -- In this order, since whoever adds transactions holds the row in mempools.
    delete from evm_private.mempools where chain_id = chain;
    delete from evm.pending_transactions where chain_id = chain;
  end if;
end;
$$;

comment on function evm_private.remove_mempool_matcher is
  'Removes a subscription''s mempool matcher, if it has one. If it was the chain''s last, the '
  'chain''s pending transactions are deleted too.';
