-- Likely mistakes, which cannot be refused because they might be meant.

create or replace function evm_private.warn_on_bad_checksums(subscription evm.subscriptions)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  -- Each costs a Keccak, and nobody types a list longer than this by hand.
  select evm_private.warn_on_bad_checksum(address)
  from unnest((
    array(select unnest(subscription.address))
    || array(select unnest(subscription.from_address))
    || array(select unnest(subscription.to_address))
    || array(select unnest(subscription.token))
  )[:200]) as address;
$$;

create or replace function evm_private.warn_on_unmarked_events(subscription text)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  event record;
begin
  for event in
    select distinct decoder.signature, indexed, known.standard, known.marks
    from evm_private.decoders as decoder
    join evm_private.matchers as matcher using (subscription)
    left join (
      values
        ('Transfer(address,address,uint256)', '{2,3}'::integer[],
         'ERC-20 indexes the first 2, and ERC-721 all 3'),
        ('Approval(address,address,uint256)', '{2,3}',
         'ERC-20 indexes the first 2, and ERC-721 all 3'),
        ('ApprovalForAll(address,address,bool)', '{2}', 'ERC-721 and ERC-1155 index the first 2'),
        ('TransferSingle(address,address,address,uint256,uint256)', '{3}',
         'ERC-1155 indexes the first 3'),
        ('TransferBatch(address,address,address,uint256[],uint256[])', '{3}',
         'ERC-1155 indexes the first 3'),
        ('URI(string,uint256)', '{1}', 'ERC-1155 indexes the second'),
        ('Deposit(address,uint256)', '{1}', 'WETH indexes the first'),
        ('Withdrawal(address,uint256)', '{1}', 'WETH indexes the first')
    ) as known (signature, marks, standard) using (signature)
    cross join generate_series(0, 3) as indexed
    where matcher.subscription = warn_on_unmarked_events.subscription
      and case when matcher.root = 'logs' and coalesce(
        indexed <> all (known.marks),
        -- The form that signature databases show has neither names nor "indexed".
        indexed = 0 and decoder.columns @> '[{"abi_type": "address"}]'
          and not jsonb_path_exists(decoder.columns, '$[*] ? (@.abi_name != "")'))
      then matcher.filter -> 'entries'
        ? (evm.hex(evm.keccak256(decoder.signature)) || ':' || indexed + 1) end
    order by 1, 2
  loop
    raise warning 'event % matches only logs in which % indexed', event.signature,
      case event.indexed
        when 0 then 'no parameter is' when 1 then '1 parameter is'
        else event.indexed || ' parameters are' end
      using hint = concat(event.standard || '. ', 'Mark the parameters as the contract does, as in '
        'event Transfer(address indexed from, address indexed to, uint256 value)');
  end loop;
end;
$$;

create or replace function evm_private.watchlist_caveat(watchlist text)
returns text
language sql stable strict
security definer
set search_path = pg_catalog, pg_temp
as $$
  select format('watchlist %L has no addresses and no factory, so nothing matches', $1)
  where not exists (select from evm.factories as factory where factory.watchlist = $1)
    -- In the index's order, since an EXISTS may scan a long list to find the short one behind it.
    and $1 is distinct from (
      select min(member.watchlist) from evm.watchlist_addresses as member
      where member.watchlist >= $1);
$$;

comment on function evm_private.watchlist_caveat is
  'The text for evm.status if a watchlist has no members and no factory. Otherwise NULL.';

create or replace function evm_private.note_empty_watchlist(watchlist text)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  caveat constant text := evm_private.watchlist_caveat(watchlist);
  lists text;
begin
  if caveat is null then
    return;
  end if;

  -- One index probe for each list, however long it is.
  with recursive filled (name) as (
    select min(member.watchlist) from evm.watchlist_addresses as member
    union all
    select (
      select min(member.watchlist) from evm.watchlist_addresses as member
      where member.watchlist > filled.name)
    from filled
    where filled.name is not null
  )
  select string_agg(quote_literal(name), ', ' order by name) into lists
  from (
    (select name from filled limit 20)
    union
    (select distinct factory.watchlist from evm.factories as factory order by 1 limit 20)
  ) as existing;

  -- No warning, because a list is often filled just after its subscription is made.
  raise notice '%', caveat
    using
      detail = coalesce('Lists that exist: ' || lists || '.', 'No list exists yet.'),
      hint = 'Check its name, or fill it through evm.watchlist_addresses or evm.factories.';
end;
$$;
