-- Only a subscription to a balance dataset asks for anchors (`is_anchored`). One to whole blocks
-- that includes balances stores the same diffs, and so extends what those anchors reach.
create or replace view evm_private.balance_scopes as
select matcher.subscription, matcher.chain_id,
       matcher.dataset <> 'blocks' as is_anchored,
       'native_balances' = any (matcher.includes) and matcher.dataset = 'blocks'
         or matcher.dataset = 'native_balances' as has_native,
       'token_balances' = any (matcher.includes) and matcher.dataset = 'blocks'
         or matcher.dataset = 'token_balances' as has_tokens,
       matcher.addresses, matcher.tokens, matcher.watchlist,
       progress.covered, progress.wanted as span, progress.pruned,
       hashtextextended(matcher.dataset || matcher.filter::text, 0) as filter_hash
from evm_private.matchers as matcher
join evm_private.progress using (subscription)
where matcher.dataset in ('native_balances', 'token_balances')
  or (matcher.dataset = 'blocks' and matcher.includes && '{native_balances,token_balances}');

comment on view evm_private.balance_scopes is
  'The subscriptions that store every diff of some accounts, with the filters that say which. '
  '`span` is the blocks that one wants.';

create or replace function evm_private.scope_admits(
  has_native boolean, has_tokens boolean, tokens bytea[], addresses bytea[],
  address bytea, token bytea
)
returns boolean
language sql immutable parallel safe
return case
    when token = evm.native() then has_native
    else has_tokens and address <> evm_private.zero_address()
  end
  and (tokens is null or token = any (tokens))
  and (addresses is null or address = any (addresses));

comment on function evm_private.scope_admits is
  'Whether the filters of a row of balance_scopes, its watchlist aside, let an account through.';

create or replace function evm_private.account_scopes(chain_id bigint, address bytea, token bytea)
returns table (subscription text, is_anchored boolean, covered int8multirange, span int8multirange)
language sql stable
as $$
  select scope.subscription, scope.is_anchored,
         case when scope.watchlist is null then scope.covered else
           scope.covered * int8multirange(int8range(member.from_block, null)) - coalesce((
             select range_agg(catch_up.blocks)
             from evm_private.catch_ups as catch_up
             where catch_up.subscription = scope.subscription
               and (catch_up.addresses is null or account_scopes.address = any (catch_up.addresses))
           ), '{}')
         end,
         scope.span * int8multirange(int8range(member.from_block, null))
  from evm_private.balance_scopes as scope
  left join lateral (
    select listed.watchlist, listed.from_block
    from evm_private.members as listed
    where scope.watchlist is not null
      and (listed.address_bytes, listed.watchlist) = (account_scopes.address, scope.watchlist)
    limit 1
  ) as member on true
  where scope.chain_id = account_scopes.chain_id
    and evm_private.scope_admits(
      scope.has_native, scope.has_tokens, scope.tokens, scope.addresses,
      account_scopes.address, account_scopes.token)
    and (scope.watchlist is null or member.watchlist is not null)
$$;

comment on function evm_private.account_scopes is
  'For each subscription that follows an account: the blocks that it has for it, and those that '
  'it wants.';

create or replace function evm_private.account_coverage(chain_id bigint, address bytea, token bytea)
returns table (covered int8multirange, is_anchored boolean)
language sql stable
as $$
  select coalesce(range_agg(scope.covered), '{}'), coalesce(bool_or(scope.is_anchored), false)
  from evm_private.account_scopes($1, $2, $3) as scope
$$;

comment on function evm_private.account_coverage is
  'One row: the blocks in which every diff of the account is stored.';

-- No diff shows what the genesis block allocates, so there is no balance before it.
create or replace function evm_private.reach(stretch int8range)
returns int8range
language sql immutable parallel safe
return int8range(greatest(lower(stretch) - 1, 0), upper(stretch));

comment on function evm_private.reach is
  'The blocks whose closing balances follow from one another by the diffs of an unbroken stretch: '
  'its own blocks, and the one before it.';

create or replace function evm_private.anchors_within(
  chain_id bigint, address bytea, token bytea, blocks int8range
)
returns setof evm.balance_anchors
language sql stable
as $$
  select *
  from evm.balance_anchors as anchor
  where anchor.address = any (array[
      anchors_within.address,
      case when anchors_within.token <> evm.native() then evm_private.zero_address() end
    ])
    and anchor.token = anchors_within.token
    and anchor.chain_id = anchors_within.chain_id
    and anchor.block_number <@ blocks
$$;

comment on function evm_private.anchors_within is
  'The account''s own anchors, and those that hold for all holders of the token.';
