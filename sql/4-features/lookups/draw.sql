-- Which balances a sample asks about. Each source reads a bounded number of rows, and the choice
-- follows from a seed, so that the same blocks give the same sample.

create or replace function evm_private.moving_candidates(
  scope evm_private.balance_scopes, blocks int8multirange
)
returns table (address bytea, token bytea, reason text, block_number bigint)
language sql stable
set search_path = pg_catalog, pg_temp
-- Statistics from before the backfill would have it sort all the diffs.
set enable_sort = off
set jit = off
as $$
  select diff.address, diff.token, diff.reason, max(diff.block_number)
  from (select * from unnest(blocks) as stretch order by stretch desc limit 4) as newest
  cross join lateral (
    select distinct upper(stretch) - (upper(stretch) - lower(stretch)) * part / 8
    from generate_series(0, 7) as part
  ) as place (before_block)
  cross join lateral (
    -- Backwards, since rewards and withdrawals come last in a block.
    select stored.address, stored.token, stored.reason, stored.block_number
    from evm.balance_diffs as stored
    where stored.chain_id = scope.chain_id
      and stored.block_number >= lower(stretch) and stored.block_number < place.before_block
    order by stored.block_number desc, stored.diff_index desc
    limit 1000
  ) as diff
  where (diff.token = evm.native()) = scope.has_native
  group by diff.address, diff.token, diff.reason
$$;

comment on function evm_private.moving_candidates is
  'Accounts with a diff at some places that are spread over the blocks. Not all are the scope''s.';

create or replace function evm_private.resting_candidates(
  scope evm_private.balance_scopes, seed bytea, most integer
)
returns table (address bytea, token bytea)
language sql stable
as $$
  select held.*
  from (
    (select named from unnest(scope.addresses) as named order by sha256(seed || named) limit most)
    union all
    (
      select member.address_bytes
      from unnest(array[evm.hex(seed), '']) as start
      cross join lateral (
        select listed.address_bytes
        from evm.watchlist_addresses as listed
        where listed.watchlist = scope.watchlist and listed.address >= start
        order by listed.address
        limit most
      ) as member
      limit most
    )
  ) as chosen (address)
  cross join lateral (
    select account.address, account.token
    from evm_private.accounts as account
    where account.address = chosen.address and account.subscription = scope.subscription
    limit most
  ) as held

  union all

  select held.*
  from (
    select named from unnest(scope.tokens) as named order by sha256(seed || named) limit 16
  ) as chosen (token)
  cross join lateral (
    select account.address, account.token
    from evm_private.accounts as account
    where account.token = chosen.token
    limit most
  ) as held
  where scope.addresses is null and scope.watchlist is null

  union all

  select held.*
  from unnest(array[seed, '']) as start
  cross join lateral (
    select account.address, account.token
    from evm_private.accounts as account
    where account.address >= start
    order by account.address
    limit most
  ) as held
  where scope.addresses is null and scope.watchlist is null
$$;

comment on function evm_private.resting_candidates is
  'Accounts whether or not they have moved, since a missing rule or a rebase leaves no diff. Not '
  'all are the scope''s.';

create or replace function evm_private.sample_room(
  chain_id bigint, subscription text, token bytea default null
)
returns bigint
language sql stable
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
set jit = off
as $$
  select least(50 - count(*), 5 - count(*) filter (where checked.token = $3))
  from evm.balance_checks as checked
  join evm_private.accounts as account using (chain_id, address, token)
  where checked.chain_id = $1 and checked.automatic and account.subscription = $2;
$$;

comment on function evm_private.sample_room is
  'How many more differences of a token are worth keeping. A subscription keeps 5 for each token '
  'and 50 in all, since every holder of a rebasing token differs, and for one reason.';

create or replace function evm_private.draw_sample(
  scope evm_private.balance_scopes, blocks int8multirange, head_block bigint, size integer
)
returns table (address bytea, token bytea, block_number bigint)
language plpgsql stable
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
set jit = off
as $$
#variable_conflict use_column
declare
  seed constant bytea := sha256(convert_to(blocks::text, 'UTF8'));
  differing_tokens constant bytea[] := array(
    select distinct checked.token from evm.balance_checks as checked
    where checked.chain_id = scope.chain_id and checked.automatic);
begin
  if isempty(blocks) or evm_private.sample_room(scope.chain_id, scope.subscription) <= 0 then
    return;
  end if;

  return query
    with candidate as materialized (
      select * from evm_private.moving_candidates(scope, blocks)
      -- So few accounts are all taken anyway.
      where (scope.has_native and cardinality(scope.addresses) <= size) is not true
      union
      select address, token, null, upper(blocks) - 1
      from evm_private.resting_candidates(scope, seed, 4 * size)
    ),

    explained as materialized (
      select token from unnest(differing_tokens) as token
      where evm_private.sample_room(scope.chain_id, scope.subscription, token) <= 0
    ),

    by_reason as (
      select *, row_number() over (partition by token, reason order by lot) as of_reason
      from candidate, sha256(seed || address || token) as lot
      where token not in (table explained)
        and (
          select true from evm_private.accounts as account
          where (account.address, account.token, account.subscription)
            = (candidate.address, candidate.token, scope.subscription))
        and not exists (
          select from evm.balance_checks as checked
          where (checked.address, checked.token, checked.chain_id)
              = (candidate.address, candidate.token, scope.chain_id)
            and checked.difference <> 0)
    ),

    -- Tokens take turns, and so do the reasons within each.
    by_token as (
      select address, token, lot, max(block_number) as seen_block,
             row_number() over (partition by token order by min(of_reason), lot) as turn
      from by_reason
      group by address, token, lot
      order by turn, lot
      limit 8 * size
    )

    select by_token.address, by_token.token, asked.block_number
    from by_token
    cross join lateral evm_private.account_coverage(scope.chain_id, address, token) as coverage
    cross join lateral (
      -- The newest block tests the most diffs, and any node has its state.
      select least(upper(stretch) - 1, head_block)
      from unnest(coverage.covered) as stretch
      where stretch @> seen_block
    ) as asked (block_number)
    cross join lateral evm_private.counting_anchor(
      scope.chain_id, by_token.address, by_token.token, asked.block_number, coverage.covered
    ) as anchor
    -- At its own block, an anchor would only compare the node with itself.
    where anchor.block_number <> asked.block_number or anchor.source = 'checkpoint'
    order by turn, lot
    limit size;
end;
$$;

comment on function evm_private.draw_sample is
  'Up to `size` balances of a subscription that are worth asking for after these blocks, spread '
  'over tokens and reasons. It leaves out those that are known to differ.';
