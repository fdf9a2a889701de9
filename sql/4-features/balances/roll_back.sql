create or replace function evm_private.roll_back_money(chain_id bigint, to_block bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.drop_sums($1, int8range(to_block + 1, null));

  delete from evm_private.accounts as account
  using (
    select distinct address, token
    from evm.balance_diffs as diff
    where diff.chain_id = $1 and diff.block_number > to_block
  ) as moved
  where (account.address, account.token, account.chain_id) = (moved.address, moved.token, $1)
    and not account.is_named
    and not exists (
      select from evm.balance_diffs as kept
      where (kept.address, kept.token, kept.chain_id) = (moved.address, moved.token, $1)
        and kept.block_number <= to_block
      offset 0
    )
    and not exists (
      select from evm.balance_anchors as anchor
      where (anchor.address, anchor.token, anchor.chain_id) = (moved.address, moved.token, $1)
        and anchor.source = 'checkpoint'
      offset 0
    );

  update evm_private.accounts as account
  set due_at = now(), attempts = 0
  from evm.balance_anchors as anchor
  where anchor.chain_id = $1 and anchor.block_number > to_block
    and (account.address, account.token, account.chain_id) = (anchor.address, anchor.token, $1);

  update evm_private.accounts as account
  set due_at = now(), attempts = 0
  from evm.balance_anchors as anchor
  where anchor.chain_id = $1 and anchor.block_number > to_block
    and anchor.address = evm_private.zero_address() and anchor.token <> evm.native()
    and (account.token, account.chain_id) = (anchor.token, $1);

  delete from evm.balance_anchors as anchor
  where anchor.chain_id = $1 and anchor.block_number > to_block;

  delete from evm_private.deployed_tokens as deployed
  where deployed.chain_id = $1 and deployed.block_number > to_block;

  delete from evm.tokens as token where token.chain_id = $1 and token.first_seen_block > to_block;

  update evm.tokens as token
  set (name, symbol, decimals, read_at_block, due_at) = (null, null, null, null, now())
  where token.chain_id = $1 and token.read_at_block > to_block;

  update evm.reads as read
  set (success, result, output, error, read_at, due_at) = (null, null, null, null, null, now())
  where read.chain_id = $1 and read.block_number > to_block;

  -- A check is made again at the last block kept, so that no difference gets lost.
  with orphaned as (
    delete from evm.balance_checks as checked
    where checked.chain_id = $1 and checked.block_number > to_block
    returning checked.address, checked.token, checked.automatic
  )
  insert into evm.balance_checks (chain_id, block_number, address, token, automatic)
  select $1, to_block, address, token, bool_and(automatic)
  from orphaned
  where to_block >= 0
  group by address, token
  on conflict do nothing;
$$;

comment on function evm_private.roll_back_money is
  'Forgets what the node said about blocks above to_block. Call it before their diffs are deleted.';
