-- A tally is an account's newest anchor plus all its stored diffs since. It says nothing of
-- coverage, which evm.balances checks as it reads. Hold lock_lookups to change one.

create or replace function evm_private.tallies_due(chain_id bigint)
returns boolean
language sql stable
set search_path = pg_catalog, pg_temp
-- Statistics from before the tallies were made would have it read every account.
set enable_seqscan = off
set jit = off
as $$
  select exists (
      select from evm_private.accounts as account
      where account.chain_id = $1 and account.tallied_to is null)
    -- Each landing of a backfill would drop them again.
    and not exists (
      select from evm_private.jobs as job
      join evm_private.balance_scopes as scope on scope.subscription = any (job.subscriptions)
      where job.chain_id = $1 and (job.running or job.ready));
$$;

comment on function evm_private.tallies_due is 'Whether add_tallies has work that would last.';

create or replace function evm_private.add_tallies(chain_id bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
as $$
  update evm_private.accounts as account
  set (tally, tallied_from, tallied_to) = (
    select anchor.balance + case
             when loose.diffs is null then summed.amount else coalesce(loose.amount, 0)
           end,
           anchor.block_number + 1,
           greatest(anchor.block_number, loose.last_block, summed.last_block, -1)
    from (
      select exists (
        select from evm_private.balance_sums as part
        where (part.address, part.token, part.chain_id) = (account.address, account.token, $1))
      offset 0
    ) as has (sums)
    left join lateral (
      select known.block_number, known.balance
      from evm_private.anchors_within($1, account.address, account.token, '(,)') as known
      order by known.block_number desc, known.address desc
      limit 1
    ) as anchor on true
    left join lateral (
      select count(*) as diffs, sum(diff.amount) as amount, max(diff.block_number) as last_block
      from evm.balance_diffs as diff
      where (diff.address, diff.token, diff.chain_id) = (account.address, account.token, $1)
        and diff.block_number > anchor.block_number
      having not has.sums
    ) as loose on true
    left join lateral (
      select moved.amount, greatest((
        select max(diff.block_number)
        from evm.balance_diffs as diff
        where (diff.address, diff.token, diff.chain_id) = (account.address, account.token, $1)
      ), (
        -- A sum outlasts evicted diffs, until their blocks land again.
        select max(upper(part.blocks)) - 1
        from evm_private.balance_sums as part
        where (part.address, part.token, part.chain_id) = (account.address, account.token, $1)
      )) as last_block
      from evm_private.sum_diffs($1, account.address, account.token,
        int8range(anchor.block_number + 1, evm_private.highest_block(), '[]')) as moved
      where has.sums and anchor.block_number is not null
    ) as summed on true)
  where account.ctid = any (array(
    select due.ctid from evm_private.accounts as due
    where due.chain_id = $1 and due.tallied_to is null
    -- This bounds the time for which a rollback can be kept waiting.
    limit 10000));
$$;

comment on function evm_private.add_tallies is
  'Makes the tallies of a bounded number of accounts that lack one.';

create or replace function evm_private.drop_tallies(chain_id bigint, blocks int8range)
returns void
language sql
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
set jit = off
as $$
  update evm_private.accounts as account
  set (tally, tallied_from, tallied_to) = (null, null, null)
  where account.chain_id = $1 and account.tallied_to >= coalesce(lower($2), -1)
    and (upper_inf($2) or account.tallied_from < upper($2));
$$;

comment on function evm_private.drop_tallies is
  'Forgets the tallies that counted on these blocks, or on an anchor in a range without an end.';

create or replace function evm_private.anchors_changed()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
set jit = off
as $$
begin
  if tg_op = 'TRUNCATE' then
    perform evm_private.lock_lookups(chain_id), evm_private.drop_tallies(chain_id, '(,)')
    from (select chain_id from evm.chains order by 1) as chain;
    return null;
  end if;

  perform evm_private.lock_lookups(chain_id)
  from (select chain_id from changed intersect select chain_id from evm.chains order by 1) as chain;

  update evm_private.accounts as account
  set (tally, tallied_from, tallied_to) = (null, null, null)
  where account.ctid = any (array(
    select concerned.ctid
    from changed as anchor
    cross join lateral (
      select own.ctid, own.chain_id, own.tallied_to
      from evm_private.accounts as own
      where (own.address, own.token) = (anchor.address, anchor.token)
      union all
      select holder.ctid, holder.chain_id, holder.tallied_to
      from evm_private.accounts as holder
      where holder.token = anchor.token
        and anchor.address = evm_private.zero_address() and anchor.token <> evm.native()
      offset 0
    ) as concerned
    where concerned.chain_id = anchor.chain_id and concerned.tallied_to is not null));

  perform evm_private.review_checks(chain_id, 0)
  from (
    select distinct chain_id
    from changed
    join evm.balance_checks as checked using (chain_id, address, token)
    where checked.difference <> 0 and tg_op <> 'DELETE'
  ) as chain;
  return null;
end;
$$;

comment on function evm_private.anchors_changed is
  'Forgets the tallies of the accounts whose anchors have changed, whoever changed them, and '
  'compares their differences again.';

create or replace trigger anchors_inserted
after insert on evm.balance_anchors
referencing new table as changed
for each statement execute function evm_private.anchors_changed();

create or replace trigger anchors_updated_from
after update on evm.balance_anchors
referencing old table as changed
for each statement execute function evm_private.anchors_changed();

create or replace trigger anchors_updated_to
after update on evm.balance_anchors
referencing new table as changed
for each statement execute function evm_private.anchors_changed();

create or replace trigger anchors_deleted
after delete on evm.balance_anchors
referencing old table as changed
for each statement execute function evm_private.anchors_changed();

create or replace trigger anchors_truncated
after truncate on evm.balance_anchors
for each statement execute function evm_private.anchors_changed();

create or replace function evm_private.advance_tallies(chain_id bigint, blocks int8range)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
set jit = off
as $$
begin
  -- During a first backfill there is none.
  if not exists (
    select from evm_private.accounts as account
    where account.chain_id = $1 and account.tallied_to >= 0 and account.tallied_to < lower(blocks)
  ) then
    return;
  end if;

  update evm_private.accounts as account
  set tally = account.tally + moved.amount, tallied_to = moved.last_block
  from (
    select held.place, summed.amount, summed.last_block
    from (
      select diff.address, diff.token, sum(diff.amount) as amount,
             max(diff.block_number) as last_block
      from evm.balance_diffs as diff
      where diff.chain_id = $1
        and diff.block_number >= lower(blocks) and diff.block_number < upper(blocks)
      group by diff.address, diff.token
    ) as summed
    cross join lateral (
      select known.ctid as place, known.chain_id
      from evm_private.accounts as known
      where (known.address, known.token) = (summed.address, summed.token)
      offset 0
    ) as held
    where held.chain_id = $1
  ) as moved
  where account.ctid = moved.place
    and account.tally is not null and account.tallied_to + 0 < lower(blocks);
end;
$$;

comment on function evm_private.advance_tallies is
  'Adds the diffs of these blocks to the tallies that end before them. Call drop_tallies first.';
