-- An account needs one anchor in each unbroken stretch of its subscription. Even attempts ask
-- just before the stretch. Odd ones ask at its newest block, for a node that has no old state.

create or replace function evm_private.plan_anchors(chain_id bigint, head_block bigint)
returns jsonb
language sql
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
as $$
  with due as (
    select account.subscription, account.address, account.token, account.attempts
    from evm_private.accounts as account
    where account.chain_id = $1 and account.due_at <= now()
      and account.subscription in (select subscription from evm_private.anchorable_subscriptions)
    order by account.due_at
    limit evm_private.lookups_per_batch()
  ),

  examined as (
    select due.*, lacking.reach
    from due
    left join lateral (
      select evm_private.reach(stretch) as reach
      from evm_private.account_scopes($1, due.address, due.token) as scope,
        unnest(scope.span) as stretch
      where scope.subscription = due.subscription
        and not exists (
          select from evm_private.anchors_within(
            $1, due.address, due.token, evm_private.reach(stretch))
        )
      -- After a failure another stretch gets its turn.
      order by case when due.attempts % 4 < 2 then lower(stretch) else -lower(stretch) end
      limit 1
    ) as lacking on true
  ),

  -- Those that lack nothing are done. Those that start beyond the head are due again soon.
  put_aside as (
    update evm_private.accounts as account
    set due_at = case when examined.reach is not null then evm_private.next_try(0) end,
        attempts = 0,
        problem = null
    from examined
    where (account.address, account.token, account.subscription)
        = (examined.address, examined.token, examined.subscription)
      and (examined.reach is null or lower(examined.reach) > head_block)
  ),

  asked as (
    select examined.address, examined.token, examined.subscription, examined.attempts,
           lower(reach) as first_block,
           case when attempts % 2 = 0 then lower(reach) else least(upper(reach) - 1, head_block) end
             as block_number,
           -- One eth_getCode can stand in for the balanceOf of every holder.
           attempts = 0 and token <> evm.native() and not exists (
             select from evm_private.deployed_tokens as deployed
             where (deployed.chain_id, deployed.token) = ($1, examined.token)
               and deployed.block_number <= lower(reach)
           ) as may_lack_code
    from examined
    where lower(reach) <= head_block
  ),

  lookups as (
    -- Subscriptions that share an account take turns, since one anchor may serve both.
    (
      select distinct on (address, token)
             evm_private.balance_call(address, token, block_number)
               || jsonb_build_object('subscription', subscription, 'attempts', attempts) as lookup
      from asked
      where not may_lack_code
      order by address, token, first_block desc
    )
    union all
    (
      select distinct on (token)
             evm_private.state_call('eth_getCode', to_jsonb(evm.hex(token)), block_number)
               || jsonb_build_object('token', token, 'subscription', subscription)
      from asked
      where may_lack_code
      order by token, block_number
    )
  )

  select coalesce((select jsonb_agg(lookup) from lookups), '[]') where exists (select from due);
$$;

comment on function evm_private.plan_anchors is
  'The calls for the next accounts that are due; an empty list if those needed none, and NULL if '
  'none is due.';

create or replace function evm_private.store_token_code(chain_id bigint, answered jsonb)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  with answer as (
    select * from evm_private.answers(answered) where lookup ->> 'method' = 'eth_getCode'
  ),

  absent as (
    insert into evm.balance_anchors (chain_id, block_number, address, token, balance, source)
    select $1, block_number, evm_private.zero_address(), token, 0, 'no_code'
    from answer
    where failure is null and output = ''
    on conflict do nothing
  ),

  deployed as (
    insert into evm_private.deployed_tokens as known (chain_id, token, block_number)
    select $1, token, block_number from answer where failure is null and output <> ''
    on conflict (chain_id, token) do update
    set block_number = least(known.block_number, excluded.block_number)
  )

  update evm_private.accounts as account
  set attempts = 1
  from answer
  where answer.failure is not null
    and (account.chain_id, account.token, account.subscription)
      = ($1, answer.token, answer.lookup ->> 'subscription')
    and account.due_at <= now() and account.attempts = 0;

  update evm_private.accounts as account
  set due_at = null, problem = null
  from evm_private.balance_scopes as scope
  cross join lateral evm_private.zeroed_tokens(scope) as zeroed (token)
  where answered @> '[{"method": "eth_getCode", "result": "0x"}]'
    and scope.chain_id = $1
    and (account.chain_id, account.subscription, account.token)
      = ($1, scope.subscription, zeroed.token)
    and account.due_at is not null;
$$;

comment on function evm_private.store_token_code is
  'Stores the answers to eth_getCode. A token that had no code gets one zero anchor for all its '
  'holders. If it had code, or the call failed, each holder''s balance is asked for next.';

create or replace function evm_private.store_anchors(chain_id bigint, answered jsonb)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.store_token_code($1, answered);

  -- These accounts stay due, and the next plan finds whether they lack more.
  insert into evm.balance_anchors (chain_id, block_number, address, token, balance)
  select $1, block_number, address, token, balance
  from evm_private.balance_answers(answered)
  where balance is not null
  on conflict do nothing;

  with answer as (
    select address, token, failure, problem,
           lookup ->> 'subscription' as subscription, (lookup -> 'attempts')::integer as attempts
    from evm_private.balance_answers(answered)
  ),

  failed as (
    select address, token, subscription, attempts, problem from answer where problem is not null
    union all
    -- When the node refused them all, those still waiting would fare no better.
    select waiting.address, token, subscription, attempts, refused.problem
    from (
      select token, subscription, attempts, min(problem) as problem
      from answer
      group by token, subscription, attempts
      having bool_and(coalesce(failure <> 'reverted', false))
    ) as refused
    join evm_private.accounts as waiting using (token, subscription, attempts)
    where waiting.chain_id = $1 and waiting.due_at <= now()
  )

  update evm_private.accounts as account
  set attempts = failed.attempts + 1,
      due_at = case when failed.attempts % 2 = 0 then now()
        else evm_private.next_try(failed.attempts / 2) end,
      problem = case when failed.attempts % 2 = 0 then account.problem else failed.problem end
  from failed
  where (account.address, account.token, account.subscription)
    = (failed.address, failed.token, failed.subscription);
$$;

comment on function evm_private.store_anchors is
  'Stores the balances that the node gave as anchors. An account that got none is due again at '
  'once for another block, and after every second failure it pauses and shows the problem.';
