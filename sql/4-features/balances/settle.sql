create or replace function evm_private.drop_sums(chain_id bigint, blocks int8range)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  with dropped as (
    delete from evm_private.balance_sums as part
    where part.chain_id = $1 and part.blocks && $2
    returning part.address, part.token, part.diffs
  )
  update evm_private.accounts as account
  set loose_diffs = account.loose_diffs + loosened.diffs
  from (select address, token, sum(diffs) as diffs from dropped group by address, token) as loosened
  where (account.address, account.token, account.chain_id) = (loosened.address, loosened.token, $1);

  select evm_private.drop_tallies($1, $2);
$$;

comment on function evm_private.drop_sums is
  'Deletes the partial sums and tallies that overlap these blocks, and counts the diffs of the '
  'sums as loose again. Hold lock_lookups or the chain''s exclusive lock.';

create or replace function evm_private.add_sums(chain_id bigint, addresses bytea[], tokens bytea[])
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  insert into evm_private.balance_sums (chain_id, address, token, blocks, diffs, amount)
  select $1, account.address, account.token, chunk.blocks, chunk.diffs, chunk.amount
  from unnest(addresses, tokens) as account (address, token)
  cross join lateral (
    select unnest(
      int8multirange(int8range(0, 1::bigint << 62)) - coalesce(range_agg(part.blocks), '{}'))
    from evm_private.balance_sums as part
    where (part.address, part.token, part.chain_id) = (account.address, account.token, $1)
  ) as unsummed (gap)
  cross join lateral (
    -- Each chunk starts where the last ended, so that a reader finds few gaps between them.
    select int8range(min(previous_block) + 1, max(block_number) + 1) as blocks,
           sum(diffs) as diffs, sum(amount) as amount
    from (
      select diff.block_number, count(*) as diffs, sum(diff.amount) as amount,
             lag(diff.block_number, 1, coalesce(nullif(lower(gap), 0), diff.block_number) - 1)
               over earlier as previous_block,
             div(sum(count(*)) over earlier - count(*), evm_private.diffs_per_sum()) as chunk_number
      from evm.balance_diffs as diff
      where (diff.address, diff.token, diff.chain_id) = (account.address, account.token, $1)
        and diff.block_number >= lower(gap) and diff.block_number < upper(gap)
      group by diff.block_number
      window earlier as (order by diff.block_number)
    ) as block
    group by chunk_number
  ) as chunk;

  update evm_private.accounts as account
  set loose_diffs = 0
  from unnest(addresses, tokens) as summed (address, token)
  where (account.address, account.token, account.chain_id) = (summed.address, summed.token, $1);
$$;

comment on function evm_private.add_sums is
  'Totals, in chunks, those diffs of some accounts that are in no partial sum.';

create or replace function evm_private.add_tokens(
  chain_id bigint, tokens bytea[], first_blocks bigint[]
)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  insert into evm.tokens as known (chain_id, address, first_seen_block)
  select $1, seen.token, min(seen.first_block)
  from unnest(tokens, first_blocks) as seen (token, first_block)
  where seen.token <> evm.native()
  group by seen.token
  on conflict (chain_id, address) do update
  set first_seen_block = excluded.first_seen_block
  where known.first_seen_block is null or known.first_seen_block > excluded.first_seen_block;
$$;

comment on function evm_private.add_tokens is
  'Adds tokens to evm.tokens, or lowers their first_seen_block. The two arrays run in step.';

create or replace function evm_private.settle_blocks(
  chain_id bigint, subscription text, blocks int8range
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  scope evm_private.balance_scopes;
begin
  select * into scope
  from evm_private.balance_scopes as fresh
  where (fresh.chain_id, fresh.subscription) = ($1, $2) and fresh.is_anchored;

  if found then
    perform
      evm_private.add_tokens($1, array_agg(moved.token), array_agg(moved.first_block)),
      evm_private.add_sums($1, array_agg(address) filter (where address is not null),
                           array_agg(moved.token) filter (where address is not null))
    from evm_private.add_moving_accounts(scope, blocks) as moved
    left join unnest(moved.busy_addresses) as address on true;
  end if;

  perform evm_private.add_tokens($1, array_agg(token), array_agg(first_block))
  from (
    select transfer.token, min(transfer.block_number) as first_block
    from evm.token_transfers as transfer
    where transfer.chain_id = $1
      and transfer.block_number >= lower(blocks) and transfer.block_number < upper(blocks)
    group by transfer.token
  ) as seen;
end;
$$;

comment on function evm_private.settle_blocks is
  'Records the accounts and tokens that occur in these landed blocks, and makes partial sums for '
  'the busy accounts. Hold lock_lookups.';

create or replace function evm_private.settle(chain_id bigint)
returns boolean
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  -- These bound the time for which a rollback can be kept waiting.
  most_landings constant integer := 16;
  most_diffs constant integer := 300000;
  oldest evm_private.unsettled;
  landed int8multirange;
  written int8multirange;
  cut bigint;
begin
  select * into oldest from evm_private.unsettled as work
  where work.chain_id = $1 order by id limit 1;
  if not found then
    return false;
  end if;

  if oldest.members is not null then
    delete from evm_private.unsettled where id = oldest.id;
    perform evm_private.add_named_accounts(scope, oldest.members)
    from evm_private.balance_scopes as scope
    where (scope.chain_id, scope.subscription) = ($1, oldest.subscription) and scope.is_anchored;
    return true;
  end if;

  -- A landing that commits after this leaves a row of its own, which voids what is summed here.
  with taken as (
    delete from evm_private.unsettled
    where id = any (array(
      select work.id
      from evm_private.unsettled as work
      where (work.chain_id, work.subscription) = ($1, oldest.subscription) and work.members is null
      order by work.id
      limit most_landings
    ))
    returning blocks, has_diffs
  )
  select range_agg(blocks), range_agg(blocks) filter (where has_diffs) into landed, written
  from taken;

  -- What other subscriptions have written there is seen to as well, and need not be again.
  update evm_private.unsettled as work set has_diffs = false
  where work.chain_id = $1 and work.has_diffs and work.blocks <@ written;

  perform evm_private.drop_sums($1, stretch) from unnest(written) as stretch;
  perform evm_private.advance_tallies($1, stretch) from unnest(written) as stretch;
  perform evm_private.review_checks($1, lower(written)) where written is not null;

  update evm_private.account_scans as scan set unsampled = scan.unsampled + landed
  where scan.subscription = oldest.subscription;

  -- A landing is of bounded size, but a scan of all that a subscription covers is not.
  select diff.block_number + 1 into cut
  from unnest(landed) as stretch
  cross join lateral (
    select block_number
    from evm.balance_diffs as stored
    where stored.chain_id = $1 and block_number >= lower(stretch) and block_number < upper(stretch)
    order by block_number
  ) as diff
  where landed is distinct from written
  offset most_diffs limit 1;

  insert into evm_private.unsettled (chain_id, subscription, blocks)
  select $1, oldest.subscription, unnest(landed - int8multirange(int8range(null, cut)));

  perform evm_private.settle_blocks($1, oldest.subscription, stretch)
  from unnest(landed * int8multirange(int8range(null, cut))) as stretch;
  return true;
end;
$$;

comment on function evm_private.settle is
  'Works off the oldest rows of evm_private.unsettled, a bounded amount for one subscription: it '
  'records their accounts and tokens, and renews partial sums and tallies. False if there were no '
  'rows. Hold lock_lookups.';
