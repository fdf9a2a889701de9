create or replace view evm_private.known_accounts as
select chain_id, address, token, tally, tallied_from, tallied_to from evm_private.accounts

union all

-- Accounts in blocks that have landed but have not been settled yet.
select diff.chain_id, diff.address, diff.token, null, null, null
from (
  select scope.chain_id, range_merge(case
    when scan.filter_hash = scope.filter_hash then (
      select range_agg(blocks) from evm_private.unsettled where subscription = scope.subscription
    )
    else scope.covered
  end) as blocks
  from evm_private.balance_scopes as scope
  left join evm_private.account_scans as scan using (subscription)
  where scope.is_anchored
  offset 0
) as landed
cross join lateral (
  select distinct chain_id, address, token
  from evm.balance_diffs
  where chain_id = landed.chain_id
    and block_number >= lower(landed.blocks) and block_number < upper(landed.blocks)
) as diff;

comment on view evm_private.known_accounts is
  'The accounts that evm.balances lists, some of them several times.';

-- This spells out account_coverage and the forward half of anchored_balance. A view's functions
-- run with its reader's rights, and a definer function for each account is several times slower.
create or replace view evm.balances as
with scopes as materialized (
  select subscription, chain_id, is_anchored, has_native, has_tokens,
         addresses, tokens, watchlist, covered
  from evm_private.balance_scopes
)
select account.chain_id, account.address, account.token,
       case
         when anchor.is_current then anchor.balance
         when exists (
           select from evm_private.balance_sums as part
           where (part.address, part.token, part.chain_id)
             = (account.address, account.token, account.chain_id)
           offset 0
         )
         then evm.balance_at(account.chain_id, account.address, latest.block_number, account.token)
         else anchor.balance + (
           select coalesce(sum(diff.amount), 0)
           from evm.balance_diffs as diff
           where (diff.address, diff.token, diff.chain_id)
               = (account.address, account.token, account.chain_id)
             and diff.block_number > anchor.block_number
             and diff.block_number <= latest.block_number
         )
       end as balance,
       latest.block_number
from (
  select distinct on (address, token, chain_id) *
  from evm_private.known_accounts
  order by address, token, chain_id, tally
) as account
left join (
  select chain_id, range_agg(blocks) as blocks
  from evm_private.unsettled
  where has_diffs
  group by chain_id
) as written using (chain_id)
cross join lateral (
  select nullif(range_agg(blocks), '{}') as covered
  from (
    select scope.is_anchored, case
      when scope.watchlist is null then scope.covered
      else scope.covered * int8multirange(int8range(member.from_block, null)) - coalesce((
        select range_agg(catch_up.blocks)
        from evm_private.catch_ups as catch_up
        where catch_up.subscription = scope.subscription
          and (catch_up.addresses is null or account.address = any (catch_up.addresses))
      ), '{}')
    end as blocks
    from scopes as scope
    left join lateral (
      select listed.watchlist, listed.from_block
      from evm_private.members as listed
      where scope.watchlist is not null
        and (listed.address_bytes, listed.watchlist) = (account.address, scope.watchlist)
      limit 1
    ) as member on true
    where scope.chain_id = account.chain_id
      and evm_private.scope_admits(
        scope.has_native, scope.has_tokens, scope.tokens, scope.addresses,
        account.address, account.token)
      and (scope.watchlist is null or member.watchlist is not null)
  ) as admitting
  having bool_or(is_anchored)
) as coverage
cross join lateral (
  select case when account.tally is not null and account.tallied_to < upper(coverage.covered) then
    coverage.covered @> int8range(account.tallied_from, upper(coverage.covered))
      and (written.blocks && int8range(account.tallied_from, account.tallied_to + 1)) is not true
  end is true
  offset 0
) as tally (serves)
left join lateral (
  -- Unless diffs have landed since, a tally is the answer. Otherwise it is the nearest anchor.
  select account.tallied_to as block_number, account.tally as balance,
         written.blocks is null as is_current
  where tally.serves
  union all
  (
    select known.block_number, known.balance, false
    from evm.balance_anchors as known
    where not tally.serves and known.address = any (array[
        account.address,
        case when account.token <> evm.native() then evm_private.zero_address() end
      ])
      and (known.token, known.chain_id) = (account.token, account.chain_id)
      and case
        -- When all coverage has been pruned, a checkpoint is what remains.
        when coverage.covered is null then known.source = 'checkpoint'
        when known.block_number < upper(coverage.covered)
          then coverage.covered @> int8range(known.block_number + 1, upper(coverage.covered))
      end
    order by known.block_number desc, known.address desc
    limit 1
  )
) as anchor on true
cross join lateral (
  select coalesce(upper(coverage.covered) - 1, anchor.block_number) as block_number
) as latest;

comment on view evm.balances is
  'The latest balance of each account that a native_balances or token_balances subscription names '
  'or has seen.';
comment on column evm.balances.chain_id is 'The chain.';
comment on column evm.balances.address is 'The account.';
comment on column evm.balances.token is 'The token''s contract, or evm.native().';
comment on column evm.balances.balance is
  'In wei or the token''s smallest unit. NULL until it is anchored, and across a gap.';
comment on column evm.balances.block_number is
  'The last block indexed for the account, at whose end the balance holds.';
