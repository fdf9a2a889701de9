create or replace function evm_private.forget_checkpoints(chain_id bigint, tokens bytea[])
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.lock_lookups($1);

  with forgotten as (
    delete from evm.balance_anchors as anchor
    where anchor.chain_id = $1 and anchor.source = 'checkpoint' and anchor.token = any (tokens)
    returning anchor.address, anchor.token, anchor.block_number
  ),

  -- Nothing is left to compare these with, so they would stay for good.
  unfounded as (
    delete from evm.balance_checks as checked
    using forgotten
    where (checked.chain_id, checked.address, checked.token)
        = ($1, forgotten.address, forgotten.token)
      and checked.automatic and checked.block_number < forgotten.block_number
  )

  update evm_private.accounts as account
  set due_at = now(), attempts = 0
  where account.chain_id = $1 and account.token in (select token from forgotten);
$$;

comment on function evm_private.forget_checkpoints is
  'Has the node asked for the balances that a prune carried forward, once their diffs are doubted.';

create or replace function evm_private.prune_money(chain_id bigint, before_block bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
set jit = off
as $$
  with old_anchors as (
    select
      *,
      anchor.address = evm_private.zero_address() and anchor.token <> evm.native() as is_for_all
    from evm.balance_anchors as anchor
    where anchor.chain_id = $1 and anchor.block_number < before_block
  ),

  accounts as (
    select address, token from old_anchors where not is_for_all
    union
    select address, token
    from evm.balance_diffs as diff
    where diff.chain_id = $1 and diff.block_number < before_block
      and diff.token in (select token from old_anchors where is_for_all)
    union
    select address, token from evm_private.accounts as account where account.chain_id = $1
  ),

  checkpoints as (
    select account.address, account.token, last.block_number, known.balance
    from accounts as account
    cross join lateral evm_private.account_coverage($1, account.address, account.token) as coverage
    cross join lateral (
      select upper(coverage.covered * int8multirange(int8range(null, before_block))) - 1
    ) as last (block_number)
    cross join lateral evm_private.anchored_balance(
      $1, account.address, account.token, last.block_number, coverage.covered
    ) as known
    where last.block_number is not null

    union all

    -- Whoever has no checkpoint still holds nothing, provided that all holders were followed.
    select distinct anchor.address, anchor.token, before_block - 1, 0
    from old_anchors as anchor
    where anchor.is_for_all and int8range(anchor.block_number + 1, before_block) <@ (
      select coalesce(range_agg(scope.covered), '{}')
      from evm_private.balance_scopes as scope
      where scope.chain_id = $1 and scope.has_tokens
        and scope.addresses is null and scope.watchlist is null
        and (scope.tokens is null or anchor.token = any (scope.tokens))
    )
  ),

  superseded as (
    delete from evm.balance_anchors as anchor
    using old_anchors as earlier
    left join checkpoints as checkpoint using (address, token)
    where (anchor.address, anchor.token, anchor.chain_id, anchor.block_number)
        = (earlier.address, earlier.token, $1, earlier.block_number)
      and coalesce(earlier.block_number < checkpoint.block_number, earlier.is_for_all)
  )

  insert into evm.balance_anchors (chain_id, block_number, address, token, balance, source)
  select $1, block_number, address, token, balance, 'checkpoint' from checkpoints
  on conflict (address, token, chain_id, block_number) do update set source = 'checkpoint';

  select evm_private.drop_sums($1, int8range(null, before_block));

  -- A checkpoint would keep the error of former rules, and no reindex could mend it.
  select evm_private.forget_checkpoints($1, array[evm.native()])
  where exists (
    select from evm_private.former_rules as former
    join evm_private.balance_scopes as scope using (chain_id)
    where former.chain_id = $1 and scope.has_native and former.blocks && scope.covered);
$$;

comment on function evm_private.prune_money is
  'Carries every known balance forward to the last block that is pruned. Call it before diffs are '
  'deleted and coverage is cut.';
