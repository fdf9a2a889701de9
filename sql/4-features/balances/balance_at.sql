create or replace function evm_private.sum_diffs(
  chain_id bigint, address bytea, token bytea, blocks int8range
)
returns table (amount numeric)
language sql stable
as $$
  select coalesce(summed.amount, 0) + coalesce((
    select sum(loose.amount)
    from unnest(int8multirange($4) - coalesce(summed.blocks, '{}')) as gap
    cross join lateral (
      select sum(diff.amount) as amount
      from evm.balance_diffs as diff
      where (diff.chain_id, diff.address, diff.token) = ($1, $2, $3)
        and diff.block_number >= lower(gap) and diff.block_number < upper(gap)
    ) as loose
  ), 0)
  from (
    select sum(part.amount) as amount, range_agg(part.blocks) as blocks
    from evm_private.balance_sums as part
    where (part.chain_id, part.address, part.token) = ($1, $2, $3)
      and $4 @> part.blocks
      -- Blocks that were written since may have other diffs now.
      and not part.blocks && (
        select coalesce(range_agg(written.blocks), '{}')
        from evm_private.unsettled as written
        where written.chain_id = $1 and written.has_diffs
      )
  ) as summed
$$;

comment on function evm_private.sum_diffs is
  'One row: the total of an account''s stored diffs, from partial sums where they serve.';

create or replace function evm_private.counting_anchor(
  chain_id bigint, address bytea, token bytea, block_number bigint, covered int8multirange
)
returns table (block_number bigint, balance numeric, source text)
language sql stable
as $$
  select known.block_number, known.balance, known.source
  from evm_private.anchors_within($1, $2, $3, coalesce(
    (
      select evm_private.reach(stretch)
      from unnest(covered) as stretch
      where evm_private.reach(stretch) @> $4
    ),
    int8range($4, $4 + 1)
  )) as known
  order by known.block_number > $4, abs(known.block_number - $4), known.address <> $2
  limit 1
$$;

comment on function evm_private.counting_anchor is
  'The last anchor that coverage connects with the block, else the next. No row if there is none.';

create or replace function evm_private.anchored_balance(
  chain_id bigint, address bytea, token bytea, block_number bigint, covered int8multirange
)
returns table (balance numeric)
language sql stable
as $$
  select anchor.balance + sign(($4 - anchor.block_number)::numeric) * moved.amount
  from evm_private.counting_anchor($1, $2, $3, $4, $5) as anchor
  cross join lateral evm_private.sum_diffs(
    $1, $2, $3, int8range(least(anchor.block_number, $4) + 1, greatest(anchor.block_number, $4) + 1)
  ) as moved
$$;

comment on function evm_private.anchored_balance is
  'Counts forwards or backwards from the counting_anchor. No row if there is none.';

create or replace function evm.balance_at(
  chain_id bigint, address bytea, block_number bigint, token bytea default evm.native()
)
returns numeric
language plpgsql stable strict parallel safe
security definer
set search_path = pg_catalog, pg_temp
set plan_cache_mode = force_generic_plan
-- The plan is kept, and may have been made while the tables were empty.
set enable_seqscan = off
set jit = off
as $$
declare
  account constant bytea := evm.address(address);
  asset constant bytea := evm.address(token);
begin
  return (
    select known.balance
    from evm_private.account_coverage(chain_id, account, asset) as coverage
    cross join lateral evm_private.anchored_balance(
      chain_id, account, asset, block_number, coverage.covered
    ) as known
    where asset = evm.native() or account <> evm_private.zero_address()
  );
end;
$$;

comment on function evm.balance_at(bigint, bytea, bigint, bytea) is
  'An account''s native or ERC-20 balance at the end of a block; NULL unless unbroken coverage '
  'connects that block with an anchor.';

create or replace function evm.balance_at(
  chain_id bigint, address text, block_number bigint, token text default evm.hex(evm.native())
)
returns numeric
language sql stable parallel safe
return evm.balance_at(chain_id, evm.address(address), block_number, evm.address(token));

comment on function evm.balance_at(bigint, text, bigint, text) is
  'The same, with the account and the token in any spelling of hex.';

create or replace function evm.balance_at(
  chain_id bigint, address text, block_number bigint, token bytea
)
returns numeric
language sql stable parallel safe
return evm.balance_at(chain_id, evm.address(address), block_number, token);

comment on function evm.balance_at(bigint, text, bigint, bytea) is
  'The same, with the account as text and the token as bytes.';

create or replace function evm.balance_at(
  chain_id bigint, address bytea, block_number bigint, token text
)
returns numeric
language sql stable parallel safe
return evm.balance_at(chain_id, address, block_number, evm.address(token));

comment on function evm.balance_at(bigint, bytea, bigint, text) is
  'The same, with the account as bytes and the token as text.';
