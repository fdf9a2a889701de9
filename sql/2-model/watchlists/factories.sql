create or replace view evm_private.factory_sources as
select
  factory.*,
  matcher.chain_id,
  decoder.table_name,
  format(
    'select evm_private.as_bytes(%s) as address, block_number from evm_decoded.%I',
    format(case parameter ->> 'abi_type' when 'address' then '%I' else 'unnest(%I)' end,
      parameter ->> 'name'),
    decoder.table_name
  ) as children_sql
from evm.factories as factory
join evm_private.matchers as matcher using (subscription)
join evm_private.decoders as decoder using (subscription)
cross join jsonb_array_elements(decoder.columns) as parameter
where evm_private.snake_case(btrim(factory.event)) = evm_private.snake_case(decoder.name)
  and parameter ->> 'abi_type' ~ '^address(\[\d*\])?$'
  and (
    btrim(factory.argument) = parameter ->> 'name'
    or evm_private.snake_case(btrim(factory.argument))
       = evm_private.snake_case(nullif(parameter ->> 'abi_name', ''))
  );

comment on view evm_private.factory_sources is
  'The decoded columns that hold factories'' children.';

create or replace function evm_private.check_factories(subscription text)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  perform evm_private.refuse(
    format('subscription %s decodes no event %L with an address parameter %L',
      factory.subscription, factory.event, factory.argument),
    'Name an event of its abi, and a parameter of type address or address[], in evm.factories.',
    format('It decodes %s.', coalesce((
      select string_agg(decoder.signature, ', ')
      from evm_private.decoders as decoder
      where decoder.subscription = factory.subscription
    ), 'nothing')))
  from evm.factories as factory
  where factory.subscription = check_factories.subscription
    and not exists (
      select from evm_private.factory_sources as source
      where (source.watchlist, source.subscription, source.event, source.argument)
          = (factory.watchlist, factory.subscription, factory.event, factory.argument));

  perform evm_private.refuse(
    format('a factory fills watchlist %L, but the list is used on several chains', used.watchlist),
    'A child''s first block belongs to one chain. Give each chain its own list.')
  from (
    select source.watchlist, source.chain_id from evm_private.factory_sources as source
    union
    select matcher.watchlist, matcher.chain_id from evm_private.matchers as matcher
    where matcher.watchlist in (select watchlist from evm.factories)
  ) as used
  group by used.watchlist
  having count(*) > 1;
end;
$$;

comment on function evm_private.check_factories is
  'Raises if a factory of this subscription names an event or argument that it does not decode, or '
  'if any list that a factory fills is used on several chains.';

create or replace function evm_private.discover_children(subscription text, blocks int8range)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  source record;
begin
  for source in
    select * from evm_private.factory_sources as factory
    where factory.subscription = discover_children.subscription
  loop
    continue when to_regclass(format('evm_decoded.%I', source.table_name)) is null;
    execute format(
      'insert into evm.watchlist_addresses as member (watchlist, address, from_block, discovered)
       select $1, evm.hex(address), min(block_number), true
       from (%s where chain_id = $2 and block_number >= $3 and block_number < $4) as child
       where address is not null
       group by address
       on conflict (address_bytes, watchlist) do update set from_block = excluded.from_block
       where member.discovered and excluded.from_block < member.from_block',
      source.children_sql)
    using source.watchlist, source.chain_id, lower(blocks), upper(blocks);
  end loop;
end;
$$;

comment on function evm_private.discover_children is
  'Adds the children that the subscription''s events name in these blocks. Hold the coverage '
  'lock, or the subscription''s alone.';

create or replace function evm_private.sweep_children(watchlist text)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
set jit = off
as $$
declare
  factories constant text[] := array(
    select factory.subscription from evm.factories as factory
    where factory.watchlist = sweep_children.watchlist);
  pruned int8multirange;
  children text;
begin
  perform evm_private.lock_subscriptions(factories || evm_private.watchers(array[watchlist]));

  -- Children from pruned blocks have lost their events, but are children still.
  select coalesce(range_agg(progress.pruned), '{}') into pruned
  from evm_private.progress as progress
  where progress.subscription = any (factories);

  select coalesce(
    string_agg(source.children_sql, ' union all '),
    'select null::bytea as address, null::bigint as block_number')
  into children
  from evm_private.factory_sources as source
  where source.watchlist = sweep_children.watchlist;

  execute format(
    'delete from evm.watchlist_addresses as member
     where member.watchlist = $1 and member.discovered and not member.from_block <@ $2
       and not exists (
         select from (%s) as child
         where (child.address, child.block_number) = (member.address_bytes, member.from_block))',
    children)
  using watchlist, pruned;

  perform evm_private.discover_children(subscription, int8range(0, evm_private.highest_block()))
  from (select distinct unnest(factories)) as source (subscription);
end;
$$;

comment on function evm_private.sweep_children is
  'Makes a list''s discovered members exactly those that its factories'' events name.';

create or replace function evm_private.sweep_chain(chain_id bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  due text[];
  lists text[];
begin
  perform evm_private.lock_edits();
  due := array(
    select progress.subscription from evm_private.progress as progress
    where progress.chain_id = sweep_chain.chain_id and progress.sweep_due);
  perform evm_private.lock_subscriptions(due);
  with swept as (
    update evm_private.progress as progress
    set sweep_due = false
    where progress.subscription = any (due)
    returning progress.subscription
  )
  select array_agg(distinct factory.watchlist) into lists
  from swept join evm.factories as factory using (subscription);

  perform evm_private.sweep_children(list) from unnest(lists) as list;
end;
$$;

comment on function evm_private.sweep_chain is
  'The sweep job. Corrects the watchlists of every factory that sweep_later has marked.';

create or replace function evm_private.factory_changed()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  detail text;
  hint text;
begin
  if tg_op = 'TRUNCATE' then
    perform evm_private.refuse(
      'evm.factories cannot be truncated', 'Use delete from evm.factories.');
  end if;

  -- A renamed subscription cascades here before it has its new tables.
  if tg_op = 'UPDATE'
    and not exists (select from evm.subscriptions where name = old.subscription) then
    return null;
  end if;

  perform evm_private.lock_subscriptions(array[old.subscription, new.subscription]);
  perform evm_private.check_factories(new.subscription);
  perform evm_private.sweep_children(list)
  from (select old.watchlist union select new.watchlist) as touched (list)
  where list is not null;
  return null;
exception when others then
  get stacked diagnostics detail = pg_exception_detail, hint = pg_exception_hint;
  if hint = '' then
    raise;
  end if;
  perform evm_private.raise_again(sqlstate, sqlerrm, detail, hint);
  return null;
end;
$$;

create or replace trigger queue_edit
before insert or update or delete on evm.factories
for each statement execute function evm_private.queue_edit();

create or replace trigger factory_changed
after insert or update or delete on evm.factories
for each row execute function evm_private.factory_changed();

create or replace trigger factories_truncated
before truncate on evm.factories
for each statement execute function evm_private.factory_changed();

create or replace view evm_private.upstream as
with recursive link as (
  -- Through arrays, whose length the planner takes to be small. It would guess these tables
  -- large, and allocate a hash table to suit on every run.
  select pair.*
  from (
    select array_agg(matcher.subscription), array_agg(factory.subscription)
    from evm_private.matchers as matcher
    join evm.factories as factory using (watchlist)
    union all
    select array_agg(name), array_agg(after_subscription)
    from evm.subscriptions
    where after_subscription is not null
  ) as listed (children, factories)
  cross join unnest(children, factories) as pair (subscription, factory)
),
closure as (
  select subscription, factory from link
  union
  select closure.subscription, link.factory
  from closure join link on link.subscription = closure.factory
)
select subscription, factory from closure where subscription <> factory;

comment on view evm_private.upstream is
  'The factories, direct or not, whose events decide what a subscription matches. For reads, the '
  'subscription that they follow counts as one.';
