-- Public, because a view runs its functions with the rights of its reader.
create or replace function evm.latest_balance(chain_id bigint, address bytea, token bytea)
returns table (block_number bigint, balance numeric)
language plpgsql stable strict parallel safe
rows 1
security definer
set search_path = pg_catalog, pg_temp
set plan_cache_mode = force_generic_plan
set jit = off
as $$
begin
  return query
  select latest.block_number, known.balance
  from evm_private.account_coverage($1, $2, $3) as coverage
  cross join lateral (
    -- When all coverage has been pruned, a checkpoint is what remains.
    select coalesce(upper(coverage.covered) - 1, (
      select max(anchor.block_number)
      from evm_private.anchors_within($1, $2, $3, '(,)') as anchor
      where anchor.source = 'checkpoint'
    )) as block_number
  ) as latest
  left join lateral
    evm_private.anchored_balance($1, $2, $3, latest.block_number, coverage.covered) as known
    on latest.block_number is not null
  where coverage.is_anchored;
end;
$$;

comment on function evm.latest_balance is
  'One account''s row of evm.balances; none unless a balance subscription follows it.';

create or replace view evm.balances as
select account.chain_id, account.address, account.token, latest.balance, latest.block_number
from (
  select chain_id, address, token from evm_private.accounts

  union

  -- Accounts in blocks that have landed but have not been settled yet.
  select diff.chain_id, diff.address, diff.token
  from (
    select scope.chain_id, unnest(case
      when scan.version = scope.version then (
        select range_agg(blocks) from evm_private.unsettled where subscription = scope.subscription
      )
      else scope.covered
    end) as blocks
    from evm_private.balance_scopes as scope
    left join evm_private.account_scans as scan using (subscription)
    where scope.is_anchored
  ) as landed
  cross join lateral (
    select distinct chain_id, address, token
    from evm.balance_diffs
    where chain_id = landed.chain_id
      and block_number >= lower(landed.blocks) and block_number < upper(landed.blocks)
  ) as diff
) as account
cross join lateral evm.latest_balance(account.chain_id, account.address, account.token) as latest;

comment on view evm.balances is
  'The latest balance of each account that a native_balances or token_balances subscription names or has seen.';
comment on column evm.balances.chain_id is 'The chain.';
comment on column evm.balances.address is 'The account.';
comment on column evm.balances.token is 'The token''s contract, or evm.native().';
comment on column evm.balances.balance is
  'In wei or the token''s smallest unit. NULL until it is anchored, and across a gap.';
comment on column evm.balances.block_number is
  'The last block indexed for the account, at whose end the balance holds.';
