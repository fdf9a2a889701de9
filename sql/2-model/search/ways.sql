-- Which subscriptions can be searched, by what, and how far that has come. docs/history.md has the
-- argument.

-- filter:         the key of the matcher's filter that names the subjects; the first that it has
-- proof:          the part of an account's state that every match changes, if any
-- sides:          where in a transaction or a frame a subject stands
-- portal_table:   which of a Portal's tables has those
-- checks_balance: whether matches can also arise outside any frame
create or replace view evm_private.search_rules (
  root, preference, filter, proof, sides, portal_table, checks_balance
) as
values
  ('transactions', 1, 'from_address', 'nonce', '{from}'::text[], 'transactions', false),
  ('transactions', 2, 'to_address', null, '{to}', 'transactions', false),
  ('transactions', 3, 'address', null, '{from,to}', 'transactions', false),
  ('transactions', 4, 'entries', null, '{selector}', 'transactions', false),
  ('top_level_transfers', 1, 'from_address', 'nonce', '{from}', 'transactions', false),
  ('top_level_transfers', 2, 'to_address', 'balance', '{to}', 'traces', false),
  ('top_level_transfers', 3, 'address', 'balance', '{from,to}', 'traces', false),
  ('native_transfers', 1, 'from_address', 'balance', '{from}', 'traces', false),
  ('native_transfers', 2, 'to_address', 'balance', '{to}', 'traces', false),
  ('native_transfers', 3, 'address', 'balance', '{from,to}', 'traces', false),
  ('native_balances', 1, 'address', 'balance', '{from,to}', 'traces', true),
  ('withdrawals', 1, 'to_address', 'balance', '{from,to}', 'traces', true),
  ('withdrawals', 2, 'address', 'balance', '{from,to}', 'traces', true),
  ('traces', 1, 'from_address', null, '{from}', 'traces', false),
  ('traces', 2, 'to_address', null, '{to}', 'traces', false),
  ('traces', 3, 'address', null, '{from,to}', 'traces', false),
  ('traces', 4, 'entries', null, '{selector}', 'traces', false),
  ('contracts', 1, 'to_address', null, '{to}', 'traces', false),
  ('contracts', 2, 'from_address', null, '{from}', 'traces', false),
  ('contracts', 3, 'address', null, '{from,to}', 'traces', false);

comment on view evm_private.search_rules is 'How the matches of each dataset can be looked for.';

create or replace view evm_private.searchable as
select distinct on (matcher.subscription)
  matcher.subscription,
  matcher.chain_id,
  rule.filter,
  rule.proof,
  rule.sides,
  rule.checks_balance,
  config.plain_accounts,
  chain.exact_from_block,
  able.ways as able_ways,
  array_remove(array[
    case when config.search <> 'every_block' then able.ways[1] end,
    case when config.search <> 'every_block' and exists (
      select from evm.endpoints as portal
      where portal.chain_id = matcher.chain_id and portal.kind = 'sqd' and portal.enabled
    ) then able.ways[2] end,
    case when config.search = 'indexed' then able.ways[3] end
  ], null) as ways
from evm_private.matchers as matcher
join evm_private.search_rules as rule on rule.root = matcher.root
join evm.subscriptions as config on config.name = matcher.subscription
join evm.chains as chain on chain.chain_id = matcher.chain_id
cross join lateral (
  select array[
    case when rule.proof is not null and chain.trust_nonce then 'state' end,
    'sqd ' || rule.portal_table,
    case when rule.sides <> '{selector}' then 'trace_filter' end]
) as able (ways)
where matcher.filter ?| array[rule.filter, case rule.filter when 'address' then 'watchlist' end]
  and (matcher.root <> 'withdrawals' or chain.native_withdrawals)
  -- No index knows the parties of a transfer through Celo's token.
  and not (chain.family = 'celo' and matcher.root in ('native_transfers', 'native_balances'))
  -- A Portal knows no selector of a frame that creates, and a bare filter could match one.
  and (rule.filter <> 'entries' or matcher.root <> 'traces' or config.abi is not null
    or not matcher.filter -> 'call_type' ? 'create')
order by matcher.subscription, rule.preference;

comment on view evm_private.searchable is
  'The subscriptions that name what to look for. `able_ways` are those that would serve one, and '
  '`ways` those that it may use, each best first.';

create or replace function evm_private.fewest_searched()
returns integer
language sql immutable
return 32;

comment on function evm_private.fewest_searched is
  'Fewer blocks are cheaper to read than to search.';

create or replace view evm_private.search_versions as
select
  matcher.subscription,
  matcher.version as matcher_version,
  case when held.yes then begun.version else greatest(begun.version, joined.newest) end as version,
  case when held.yes then joined.later_blocks - joined.blocks else '{}' end as deferred
from evm_private.matchers as matcher
join evm_private.progress as progress using (subscription)
cross join lateral (
  select greatest(matcher.version, max(search.version))
  from evm_private.searches as search
  where search.subscription = matcher.subscription and matcher.watchlist is not null
) as begun (version)
cross join lateral (
  select
    max(version) as newest,
    min(created_at) filter (where version > begun.version) as later_since,
    coalesce(range_agg(blocks) filter (where version > begun.version), '{}') as later_blocks,
    coalesce(range_agg(blocks) filter (where version <= begun.version), '{}') as blocks
  from evm_private.catch_ups as catch_up
  where catch_up.subscription = matcher.subscription and matcher.watchlist is not null
) as joined
cross join lateral (
  -- With the ten minutes of a plan, this is less than the time for which a catch-up is kept.
  select (joined.later_since > now() - interval '4 minutes') is true and exists (
    select from evm_private.searches as search
    where (search.subscription, search.version) = (matcher.subscription, begun.version)
      and search.begun && (progress.wanted - progress.covered + joined.blocks))
  offset 0
) as held (yes);

comment on view evm_private.search_versions is
  'The `version` of the list that each subscription is searched for. It stays behind until what '
  'has been begun has landed, or a list that keeps growing would never get anywhere. Blocks that '
  'lack only later members are `deferred` meanwhile.';

create or replace view evm_private.valid_searches as
select
  search.subscription,
  search.catches_up,
  search.ways,
  search.begun * unchanged.blocks as begun,
  search.searched * unchanged.blocks as searched,
  search.clear * unchanged.blocks as clear,
  search.worth_probing * unchanged.blocks as worth_probing,
  search.obstacle,
  search.expires_at,
  search.searched_at
from evm_private.searches as search
-- A join could work out every subscription's version for each search.
cross join lateral (
  select * from evm_private.search_versions where subscription = search.subscription offset 0
) as list
cross join lateral (
  select int8multirange(int8range(null, min(catch_up.from_block))) - list.deferred
  from evm_private.catch_ups as catch_up
  where catch_up.subscription = search.subscription
    and catch_up.version > search.version and catch_up.version <= list.version
) as unchanged (blocks)
where search.version >= list.matcher_version and coalesce(search.expires_at > now(), true);

comment on view evm_private.valid_searches is
  'What each search says of the list at the version in search_versions. That is nothing from the '
  'first block of a member that it did not know.';

create or replace view evm_private.search_states as
select
  searchable.*,
  list.version,
  list.deferred,
  progress.covered,
  coverage.missing,
  case when evm_private.count_blocks(history.blocks) >= evm_private.fewest_searched()
    then history.blocks - found.searched else '{}' end as unsearched,
  -- A reindex takes nothing on trust.
  found.clear - progress.stale as clear,
  found.clear_for_all - progress.stale as clear_for_all,
  found.obstacle,
  found.searched_at,
  coalesce(matcher.filter ->> searchable.filter, matcher.watchlist) as sought
from evm_private.searchable as searchable
join evm_private.matchers as matcher using (subscription)
join evm_private.progress as progress using (subscription)
join evm_private.coverage as coverage using (subscription)
join evm_private.chain_state as state on state.chain_id = searchable.chain_id
cross join lateral (
  select version, deferred from evm_private.search_versions
  where subscription = matcher.subscription
  offset 0
) as list
cross join lateral (
  select coverage.missing * evm_private.blocks_between(0, state.finalized_block) - progress.stale
) as history (blocks)
cross join lateral (
  select
    coalesce(range_agg(search.searched * scope.blocks), '{}') as searched,
    coalesce(range_agg(search.clear * scope.blocks), '{}') as clear,
    coalesce(range_agg(search.clear) filter (where not search.catches_up), '{}') as clear_for_all,
    min(search.obstacle) as obstacle,
    max(search.searched_at) as searched_at
  from evm_private.valid_searches as search
  cross join lateral (
    select case when search.catches_up then progress.covered else '{(,)}' end
  ) as scope (blocks)
  where search.subscription = matcher.subscription and search.ways = searchable.ways
) as found
where searchable.ways <> '{}';

comment on view evm_private.search_states is
  'For each subscription that has a way to search: the missing blocks that are `unsearched`, and '
  'so get no range job yet, and those that are `clear` and need not be read. Some of the latter '
  'may be clear only of new members, unlike those in `clear_for_all`.';

create or replace function evm_private.search_subjects(
  search evm_private.searchable, blocks int8multirange, catches_up boolean, most integer,
  list_version bigint default null
)
returns evm_private.inquiry[]
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  matcher evm_private.matchers;
  newcomers bytea[];
begin
  select * into matcher from evm_private.matchers where subscription = search.subscription;
  if matcher.filter ? search.filter then
    return array(
      select row(subject, blocks, '(,)')::evm_private.inquiry
      from unnest(evm_private.filter_bytes(matcher.filter -> search.filter)) as subject);
  end if;

  newcomers := case when catches_up then evm_private.newcomers(matcher.subscription, blocks) end;
  return array(
    select row(address_bytes, blocks * evm_private.blocks_between(from_block, null), '(,)')
      ::evm_private.inquiry
    from (
      select address_bytes, from_block from evm.watchlist_addresses
      where newcomers is null and watchlist = matcher.watchlist
        and coalesce(from_block, 0) < upper(blocks)
      union all
      select address_bytes, from_block from evm_private.members
      where address_bytes = any (newcomers) and watchlist = matcher.watchlist
    ) as member
    where address_bytes not in (
      select unnest(catch_up.addresses) from evm_private.catch_ups as catch_up
      where catch_up.subscription = matcher.subscription and catch_up.version > list_version)
    limit most);
end;
$$;

comment on function evm_private.search_subjects is
  'The addresses or selectors that a subscription needs looked for in these blocks. A watchlist '
  'gives no more than `most`, and may leave out those that joined after `list_version`.';

create or replace function evm_private.search_caveat(subscription text)
returns text
language plpgsql stable
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  -- Most subscriptions have none, and evm.status asks for each.
  if not exists (
    select from evm_private.searches as search
    where search.subscription = $1 and search.obstacle is not null
  ) then
    return null;
  end if;

  return (
    select format('%s blocks must be read one by one, because %s. evm.explain shows other ways',
      unread, search.obstacle)
    from evm_private.search_states as search
    cross join evm_private.count_blocks(search.missing - search.clear - search.unsearched) as unread
    where search.subscription = $1 and search.obstacle is not null and unread > 250000);
end;
$$;

comment on function evm_private.search_caveat is
  'The text for evm.status if a search has failed so widely that it may cost a million calls.';
