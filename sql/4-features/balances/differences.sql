-- The life of a row of evm.balance_checks that differs. Hold lock_lookups to change one.

create or replace function evm_private.derived_balance(
  chain_id bigint, address bytea, token bytea, block_number bigint,
  out balance numeric, out anchor_block bigint, out is_checkpoint boolean
)
language sql stable
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
set jit = off
as $$
  select evm.balance_at($1, $2, $4, $3), anchor.block_number, anchor.source = 'checkpoint'
  from evm_private.account_coverage($1, $2, $3) as coverage
  cross join lateral evm_private.counting_anchor($1, $2, $3, $4, coverage.covered) as anchor;
$$;

comment on function evm_private.derived_balance is
  'evm.balance_at, with the anchor that it counts from. All NULL if there is none.';

create or replace function evm_private.next_probe(suspects int8range, unreadable_block bigint)
returns bigint
language sql immutable parallel safe
return case when greatest(lower(suspects), unreadable_block + 1) <= upper(suspects) - 2
  then (greatest(lower(suspects), unreadable_block + 1) + upper(suspects) - 2) / 2 end;

comment on function evm_private.next_probe is
  'The block whose balance halves the suspects that can be read. NULL if none tells more.';

create or replace function evm_private.sole_block(blocks int8range)
returns bigint
language sql immutable parallel safe
return case when upper(blocks) - lower(blocks) = 1 then lower(blocks) end;

create or replace function evm_private.start_bisects(
  chain_id bigint, compared evm.balance_checks[]
)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  -- One evm.reconcile can find a million differences with one cause. Its rows share their block.
  with bisected as materialized (
    select block_number, token
    from evm.balance_checks as checked
    where checked.chain_id = $1 and suspect_blocks is not null and not automatic
      and block_number in (select block_number from unnest(compared))
  ),

  by_token as (
    select block_number, address, token, automatic,
           row_number() over (partition by block_number, token order by address) + (
             select count(*) from bisected
             where (bisected.block_number, bisected.token) = (fresh.block_number, fresh.token)
           ) as of_token
    from unnest(compared) as fresh
    where difference <> 0
  ),

  by_block as (
    select *,
           row_number() over (partition by block_number order by of_token, token) + (
             select count(*) from bisected where bisected.block_number = by_token.block_number
           ) as of_block
    from by_token
    where automatic or of_token <= 5
  ),

  chosen as (
    select by_block.block_number, address, token,
           -- A checkpoint was derived too, and may carry a difference from the pruned blocks.
           int8range(
             case when is_checkpoint then 0 else least(anchor_block, block_number) + 1 end,
             greatest(anchor_block, block_number), '[]') as suspects,
           case when is_checkpoint then anchor_block - 1 end as unreadable
    from by_block, evm_private.derived_balance($1, address, token, block_number)
    where (automatic or of_block <= 20) and (is_checkpoint or anchor_block <> block_number)
  )

  update evm.balance_checks as checked
  set suspect_blocks = suspects,
      first_differing_block = evm_private.sole_block(suspects),
      unreadable_block = unreadable,
      bisect_at = case when evm_private.next_probe(suspects, unreadable) is not null then now() end,
      attempts = 0
  from chosen
  where (checked.chain_id, checked.block_number, checked.address, checked.token)
    = ($1, chosen.block_number, chosen.address, chosen.token);
$$;

comment on function evm_private.start_bisects is
  'Has these rows bisected if they differ: all that are automatic, and of the others 5 for each '
  'token and 20 in all at one block.';

create or replace function evm_private.compare_checks(chain_id bigint, checks evm.balance_checks[])
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  compared evm.balance_checks[];
begin
  with changed as (
    update evm.balance_checks as checked
    set derived_balance = derived.balance,
        difference = checked.node_balance - derived.balance,
        anchor_block = derived.anchor_block,
        problem = coalesce(checked.problem, case when derived.balance is null
          then 'no anchor is connected with this block' end),
        (first_differing_block, suspect_blocks, unreadable_block, bisect_at)
          = (null, null, null, null)
    from unnest(checks) as given,
         evm_private.derived_balance($1, given.address, given.token, given.block_number) as derived
    where (checked.chain_id, checked.block_number, checked.address, checked.token)
      = ($1, given.block_number, given.address, given.token)
    returning checked
  )
  select array_agg(changed.checked) into compared from changed;

  delete from evm.balance_checks as checked
  where checked.chain_id = $1 and checked.automatic and checked.due_at is null
    and (checked.difference <> 0) is not true;

  -- The user's own row now tells of the difference.
  delete from evm.balance_checks as checked
  using unnest(compared) as own
  where checked.chain_id = $1 and checked.automatic and not own.automatic and own.difference <> 0
    and (checked.address, checked.token) = (own.address, own.token);

  perform evm_private.start_bisects($1, compared);
end;
$$;

comment on function evm_private.compare_checks is
  'Holds the node_balance of these rows against ours as it is now, and bisects afresh. An '
  'automatic row stays only if it differs.';

create or replace function evm_private.review_checks(chain_id bigint, from_block bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
-- The plan is kept, and may have been made before an evm.reconcile filled the table.
set enable_seqscan = off
set jit = off
as $$
declare
  outdated evm.balance_checks[];
begin
  select array_agg(concerned.checked) into outdated
  from (
    select checked
    from evm.balance_checks as checked
    where checked.chain_id = $1 and checked.difference <> 0 and checked.due_at is null
      and greatest(checked.block_number, checked.anchor_block) >= from_block
    order by not checked.automatic, checked.suspect_blocks is null
    -- This bounds the time for which a rollback can be kept waiting.
    limit 1000
  ) as concerned
  cross join evm_private.derived_balance(
    $1, (concerned.checked).address, (concerned.checked).token, (concerned.checked).block_number
  ) as derived
  -- While its blocks are being done again, the balance is NULL and the difference stands.
  where derived.balance <> (concerned.checked).derived_balance
    -- After a prune, what bisecting found could not be found again.
    or derived.anchor_block <> (concerned.checked).anchor_block and not derived.is_checkpoint;

  if outdated is not null then
    perform evm_private.compare_checks($1, outdated);
  end if;
end;
$$;

comment on function evm_private.review_checks is
  'Compares differences again after diffs or anchors have changed from a block on. It needs no '
  'call, since the node''s balances are on record.';

create or replace function evm_private.forget_checks(chain_id bigint, subscription text)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  delete from evm.balance_checks as checked
  where checked.chain_id = $1 and checked.automatic and case
    when exists (
      select from evm_private.accounts as account
      where (account.address, account.token, account.subscription)
        = (checked.address, checked.token, $2))
    then not exists (
      select from evm_private.account_scopes($1, checked.address, checked.token) as scope
      join evm_private.progress as progress using (subscription)
      where scope.is_anchored and (scope.span + progress.pruned) @> checked.block_number)
  end;
$$;

comment on function evm_private.forget_checks is
  'Deletes the automatic rows about a subscription''s accounts whose balance at that block no '
  'subscription wants any more.';
