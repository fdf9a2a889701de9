create or replace function evm_private.name_balance(address bytea, token bytea)
returns text
language sql stable
return case token
  when evm.native() then format('the native balance of %s', evm.hex(address))
  else format('the balance of %s in token %s', evm.hex(address), evm.hex(token))
end;

create or replace function evm_private.difference_problem(chain_id bigint, subscription text)
returns text
language plpgsql stable
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
set jit = off
as $$
declare
  scope evm_private.balance_scopes;
  example evm.balance_checks;
begin
  if not exists (
    select from evm.balance_checks as checked where checked.chain_id = $1 and difference <> 0
  ) then
    return null;
  end if;

  select * into scope from evm_private.balance_scopes as own where own.subscription = $2;

  -- Few rows are bisected, so only those are sorted.
  select candidate.* into example
  from (
    (
      select * from evm.balance_checks as checked
      where checked.chain_id = $1 and checked.suspect_blocks is not null
      order by upper(checked.suspect_blocks) - lower(checked.suspect_blocks),
               checked.suspect_blocks, checked.address, checked.token
    )
    union all
    select * from evm.balance_checks as checked
    where checked.chain_id = $1 and difference <> 0 and evm_private.scope_admits(
      scope.has_native, scope.has_tokens, scope.tokens, scope.addresses, address, token)
    offset 0
  ) as candidate
  where case
    when scope.watchlist is null or (
      select true from evm_private.members as member
      where (member.address_bytes, member.watchlist) = (candidate.address, scope.watchlist))
    then (
      select true from evm_private.accounts as account
      where (account.address, account.token, account.subscription)
        = (candidate.address, candidate.token, $2))
  end
  limit 1;

  return case when found then format(
    'some balances differ from the node''s: see evm.balance_checks, where %s %s',
    evm_private.name_balance(example.address, example.token),
    case
      when example.first_differing_block is not null
        then 'first differs in block ' || example.first_differing_block
      when example.suspect_blocks is null then 'differs at block ' || example.block_number
      else format('first differs in one of blocks %s to %s%s',
        lower(example.suspect_blocks), upper(example.suspect_blocks) - 1,
        case
          when example.bisect_at is not null then ''
          when example.attempts > 0 then ' (the node failed to tell which)'
          else format(' (it cannot be compared at block %s)', example.unreadable_block)
        end)
    end)
  end;
end;
$$;

comment on function evm_private.difference_problem is
  'The text for evm.status if a balance of the subscription differs from the node''s. It names the '
  'one whose cause is known best.';

create or replace function evm_private.negative_problem(chain_id bigint, subscription text)
returns text
language plpgsql stable
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
set jit = off
as $$
begin
  return (
    select format('some balances are negative, so their diffs are incomplete: %s is %s',
                  evm_private.name_balance(suspect.address, suspect.token), latest.balance)
    from (
      select account.address, account.token
      from evm_private.accounts as account
      where account.subscription = $2 and account.tally < 0
      limit 20
    ) as suspect
    -- A tally can span a gap, or lag behind a landing.
    cross join lateral (
      select evm.balance_at($1, suspect.address, upper(coverage.covered) - 1, suspect.token)
      from evm_private.account_coverage($1, suspect.address, suspect.token) as coverage
      offset 0
    ) as latest (balance)
    where latest.balance < 0
    limit 1);
end;
$$;

comment on function evm_private.negative_problem is
  'The text for evm.status if a row of evm.balances is negative. It takes no call, and reads only '
  'accounts whose tally is negative.';
