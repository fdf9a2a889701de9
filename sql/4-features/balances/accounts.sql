create or replace function evm_private.diffs_per_sum()
returns integer
language sql immutable parallel safe
return 1000;

create or replace function evm_private.zeroed_tokens(scope evm_private.balance_scopes)
returns setof bytea
language sql stable
set search_path = pg_catalog, pg_temp
as $$
  select anchor.token
  from evm.balance_anchors as anchor
  join unnest(scope.span) as stretch on evm_private.reach(stretch) @> anchor.block_number
  where anchor.address = evm_private.zero_address()
    and anchor.token <> evm.native()
    and anchor.chain_id = scope.chain_id
    -- A member can start after the anchor.
    and scope.watchlist is null
  group by anchor.token
  having count(distinct stretch) = (select count(*) from unnest(scope.span));
$$;

comment on function evm_private.zeroed_tokens is
  'The tokens whose holders need no anchors of their own for this subscription.';

create or replace function evm_private.add_named_accounts(
  scope evm_private.balance_scopes, addresses bytea[]
)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  insert into evm_private.accounts as account
    (chain_id, subscription, address, token, due_at, is_named)
  select distinct scope.chain_id, scope.subscription, address, token, now(), true
  from unnest(addresses) as address,
       unnest(case when scope.has_native then array[evm.native()] else scope.tokens end) as token
  on conflict (address, token, subscription)
  do update set is_named = true, due_at = now(), attempts = 0;
$$;

comment on function evm_private.add_named_accounts is
  'Records these addresses as accounts of the subscription, whether or not they have diffs, and '
  'makes them due for an anchor. Hold lock_lookups.';

create or replace function evm_private.add_moving_accounts(
  scope evm_private.balance_scopes, blocks int8range
)
returns table (token bytea, first_block bigint, busy_addresses bytea[])
language sql
set search_path = pg_catalog, pg_temp
as $$
  with counted as (
    select diff.address, diff.token, min(diff.block_number) as first_block, count(*) as diffs
    from evm.balance_diffs as diff
    where diff.chain_id = scope.chain_id
      and diff.block_number >= lower(blocks) and diff.block_number < upper(blocks)
      and (diff.token = evm.native()) = scope.has_native
    group by diff.address, diff.token
  ),

  moved as (
    select *, case
      -- An index probe costs as much as hashing 2,000 bytes of accounts.
      when (select pg_relation_size('evm_private.accounts') < 2000 * count(*) from counted)
      then counted.address || counted.token in (select unnest(array(
        select account.address || account.token
        from evm_private.accounts as account
        where account.subscription = scope.subscription)))
      else exists (
        select from evm_private.accounts as account
        where (account.address, account.token, account.subscription)
          = (counted.address, counted.token, scope.subscription)
        offset 0)
    end as is_known
    from counted
    where (scope.tokens is null or counted.token in (select unnest(scope.tokens)))
      and (scope.addresses is null or counted.address in (select unnest(scope.addresses)))
      and (scope.watchlist is null or (
        select true
        from evm_private.members as member
        where (member.address_bytes, member.watchlist) = (counted.address, scope.watchlist)
      ))
  ),

  zeroed as materialized (
    select evm_private.zeroed_tokens(scope)
  ),

  -- A known account with n < 100 new diffs is updated with a chance of n in 100, and then by 100.
  -- So most rows stay unwritten, and loose_diffs is right on average.
  noted as (
    insert into evm_private.accounts as account
      (chain_id, subscription, address, token, loose_diffs, due_at)
    select scope.chain_id, scope.subscription, moved.address, moved.token,
           case when is_known then greatest(moved.diffs, 100) else moved.diffs end,
           case when moved.token not in (table zeroed) then now() end
    from moved
    where not is_known or 100 * random() < moved.diffs
    on conflict (address, token, subscription) do update
    set loose_diffs = account.loose_diffs + excluded.loose_diffs
    returning account.address, account.token, account.loose_diffs
  )

  select token, seen.first_block, busy.addresses
  from (select token, min(first_block) as first_block from moved group by token) as seen
  left join (
    select token, array_agg(address) as addresses
    from noted
    where loose_diffs >= 2 * evm_private.diffs_per_sum()
    group by token
  ) as busy using (token);
$$;

comment on function evm_private.add_moving_accounts is
  'Records the subscription''s accounts that have diffs in the blocks. Returns their tokens, each '
  'with the accounts that now deserve partial sums.';

-- Edits, deletes, backfills and imports are all noticed here, by comparison.
create or replace view evm_private.outdated_scans as
select subscription, coalesce(scan.chain_id, scope.chain_id) as chain_id,
       (scan.filter_hash, scan.chain_id) is distinct from (scope.filter_hash, scope.chain_id)
         or not scope.span + scope.pruned @> scan.span as is_replaced,
       -- Until its to_time comes, a range grows with the head, and its anchors still serve.
       case when upper(scan.span) < upper(scope.span) then
         scope.span = scan.span + int8multirange(int8range(upper(scan.span), upper(scope.span)))
       end as is_extended
from evm_private.account_scans as scan
full join (select * from evm_private.balance_scopes where is_anchored) as scope using (subscription)
where (scan.filter_hash, scan.span) is distinct from (scope.filter_hash, scope.span);

comment on view evm_private.outdated_scans is
  'The balance subscriptions that have changed since their accounts were listed. `is_replaced`: '
  'the list must be made anew. `is_extended`: the range has only grown at its end.';

create or replace function evm_private.renew_scans(chain_id bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  outdated evm_private.outdated_scans;
  scope evm_private.balance_scopes;
begin
  for outdated in select * from evm_private.outdated_scans as scan where scan.chain_id = $1 loop
    select * into scope
    from evm_private.balance_scopes as fresh
    where fresh.subscription = outdated.subscription and fresh.chain_id = $1 and fresh.is_anchored;

    if outdated.is_replaced or scope.subscription is null then
      perform evm_private.forget_checks($1, outdated.subscription);
      delete from evm_private.account_scans where subscription = outdated.subscription;
      delete from evm_private.accounts where subscription = outdated.subscription;
    elsif outdated.is_extended is not true then
      update evm_private.accounts
      set due_at = now(), attempts = 0, problem = null
      where subscription = outdated.subscription
        and token not in (select evm_private.zeroed_tokens(scope));
    end if;
    continue when scope.subscription is null;

    insert into evm_private.account_scans as scan (subscription, chain_id, filter_hash, span)
    values (scope.subscription, scope.chain_id, scope.filter_hash, scope.span)
    on conflict on constraint account_scans_pkey do update
    set span = excluded.span,
        -- A backfill gets its sample as soon as it ends.
        sampled_at = case when outdated.is_extended or scan.span @> excluded.span
          then scan.sampled_at end;
    continue when not outdated.is_replaced;

    insert into evm_private.unsettled (chain_id, subscription, blocks)
    select scope.chain_id, scope.subscription, unnest(scope.covered);

    insert into evm.tokens (chain_id, address)
    select scope.chain_id, token from unnest(scope.tokens) as token
    on conflict do nothing;

    perform evm_private.add_named_accounts(scope, coalesce(scope.addresses, array(
      select address_bytes from evm.watchlist_addresses where watchlist = scope.watchlist
    )));

    -- An account whose diffs have all been pruned is known by its checkpoint alone.
    insert into evm_private.accounts (chain_id, subscription, address, token, due_at)
    select anchor.chain_id, scope.subscription, anchor.address, anchor.token, now()
    from evm.balance_anchors as anchor
    join evm_private.account_scopes(anchor.chain_id, anchor.address, anchor.token) as admitting
      on admitting.subscription = scope.subscription
    where anchor.chain_id = scope.chain_id and anchor.source = 'checkpoint'
    on conflict do nothing;
  end loop;
end;
$$;

comment on function evm_private.renew_scans is
  'Lists accounts afresh for a subscription whose filters changed or whose range shrank, and '
  'otherwise rechecks their anchors.';
