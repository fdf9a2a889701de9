create or replace function evm_private.validate_subscription()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  datasets constant text[] := array(
    select name from evm_private.datasets where name <> 'top_level_transfers'
  ) || '{pending_transactions}'::text[];
  includable constant text[] :=
    array_remove(array_remove(datasets, 'pending_transactions'), 'reads')
    || array(select name from evm_private.bundles);
  detail text;
  hint text;
begin
  if new.name !~ '^[a-z_][a-z0-9_]{0,62}$' then
    perform evm_private.refuse(
      format('subscription name %L is not a lower-case identifier', left(new.name, 100)),
      'Use up to 63 of a to z, digits and underscores, and no digit first, as in ''usdc''.');
  end if;
  perform evm_private.require_chain(new.chain_id);

  -- An INSERT of several rows, or one from a client library, often writes NULL for a default.
  if tg_op = 'INSERT' then
    new.dataset := coalesce(new.dataset, 'logs');
    new.internal := coalesce(new.internal, true);
    new.priority := coalesce(new.priority, 0);
    new.enabled := coalesce(new.enabled, true);
    new.hex := coalesce(new.hex, false);
    new.store_raw := coalesce(new.store_raw, true);
    new.search := coalesce(new.search, 'proven');
    new.plain_accounts := coalesce(new.plain_accounts, false);
  end if;

  new.search := evm_private.keyword(new.search);
  if new.search <> all ('{proven,indexed,every_block}') then
    perform evm_private.refuse(
      format('unknown search %L', left(new.search, 100)), 'Use proven, indexed or every_block.');
  end if;

  new.dataset := evm_private.keyword(new.dataset);
  if new.dataset <> all (datasets) then
    perform evm_private.refuse(
      format('unknown dataset %L', new.dataset),
      format('Use one of %s.', array_to_string(datasets, ', ')));
  end if;

  perform evm_private.check_mempool_subscription(new);
  perform evm_private.refuse(
    format('unknown include %L', item),
    format('Use any of %s.', array_to_string(includable, ', ')))
  from unnest(new.include) as item
  where item is null or evm_private.keyword(item) <> all (includable);

  if not new.internal and new.dataset <> 'native_transfers'
    and 'top_level_transfers' <> all (evm_private.expand_includes(new))
  then
    perform evm_private.refuse(
      format('dataset %s cannot use internal = false', new.dataset),
      'Leave internal true. Only native_transfers, as dataset or include, can do without traces.');
  end if;

  new.after_subscription := evm_private.keyword(new.after_subscription);
  perform evm_private.check_reads(new);
  -- Reads have no raw rows to keep.
  new.store_raw := case when 'reads' in (new.dataset, old.dataset) then new.dataset <> 'reads'
    else new.store_raw end;

  if not new.store_raw and new.abi is null then
    perform evm_private.refuse(
      'store_raw = false needs an abi, or nothing would be kept',
      'Give an abi, or leave store_raw true.');
  end if;
  if new.hex and old.hex is not true
    and (select collisdeterministic from pg_collation where oid = 'evm.caseless'::regcollation)
  then
    raise warning 'this server has no ICU, so the hex of % equals lower-case text only', new.name
      using hint = 'Compare with lower(''0x...''), since a checksummed address would find nothing.';
  end if;

  perform evm_private.refuse(
    format('token %s stands for the native coin, which no token event moves', written),
    'Use the dataset native_transfers or native_balances, and leave token NULL.')
  from unnest(new.token) as written
  where evm.address(written) = evm.native();

  perform evm_private.check_block_range(new.from_block, new.to_block);
  if num_nonnulls(new.from_block, new.from_time) = 2
    or num_nonnulls(new.to_block, new.to_time) = 2
  then
    perform evm_private.refuse(
      'an end of the range is given both as a block and as a time',
      'Set from_block or from_time, and to_block or to_time; leave the other NULL.');
  end if;
  if new.from_time > new.to_time then
    perform evm_private.refuse(
      'period ends before it starts',
      'Give the earlier time as from_time.',
      format('from_time is %s and to_time is %s.', new.from_time, new.to_time));
  end if;
  if num_nonnulls(new.from_block, new.from_time) = 0
    and num_nonnulls(new.to_block, new.to_time) > 0
    and tg_op = 'INSERT'
  then
    raise warning 'subscription % has an end but no start, so it starts at the head', new.name
      using hint = 'Set from_block or from_time to index history.';
  end if;
  return new;
exception when others then
  get stacked diagnostics detail = pg_exception_detail, hint = pg_exception_hint;
  if hint = '' then
    raise;
  end if;
  perform evm_private.raise_again(sqlstate, sqlerrm, detail, hint);
  return null;
end;
$$;

create or replace trigger validate_subscription
before insert or update on evm.subscriptions
for each row execute function evm_private.validate_subscription();
