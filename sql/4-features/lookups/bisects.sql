-- A difference is narrowed down to its block by asking for the balance halfway to the anchor.

create or replace view evm_private.open_bisects as
select checked.*
from evm.balance_checks as checked
join evm.chains as chain using (chain_id)
where checked.bisect_at is not null and (chain.balance_sample_size > 0 or not checked.automatic);

create or replace function evm_private.plan_bisects(chain_id bigint)
returns jsonb
language sql stable
set search_path = pg_catalog, pg_temp
as $$
  select jsonb_agg(
    evm_private.balance_call(
      address, token, evm_private.next_probe(suspect_blocks, unreadable_block))
    || jsonb_build_object('checked_block', block_number))
  from (
    select * from evm_private.open_bisects as bisect
    where bisect.chain_id = $1 and bisect.bisect_at <= now()
    order by bisect.bisect_at
    limit evm_private.lookups_per_batch()
  ) as due;
$$;

comment on function evm_private.plan_bisects is
  'The next lookup of each bisection that is due. NULL if none is.';

create or replace function evm_private.store_bisects(chain_id bigint, answered jsonb)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  with judged as materialized (
    select checked.*, answer.block_number as probe, case
      when evm.balance_at($1, checked.address, checked.block_number, checked.token) is null
        or answer.failure not in ('pruned_history', 'reverted')
        then 'failed'
      when seen.difference is null then 'unreadable'
      -- Counted back from an anchor, the balances differ below the block at fault.
      when seen.difference
        = case when checked.anchor_block > checked.block_number then checked.difference else 0 end
        then 'above'
      else 'here or below'
    end as verdict
    from evm_private.balance_answers(answered) as answer
    join evm.balance_checks as checked
      on (checked.chain_id, checked.block_number, checked.address, checked.token)
        = ($1, (answer.lookup -> 'checked_block')::bigint, answer.address, answer.token)
    cross join lateral (
      -- Before a token is deployed, nobody holds any.
      select coalesce(answer.balance,
          case when answer.failure is null and answer.lookup ->> 'result' = '0x' then 0 end)
        - evm.balance_at($1, answer.address, answer.block_number, answer.token)
      offset 0
    ) as seen (difference)
    -- The row may have been compared afresh meanwhile.
    where answer.block_number
      = evm_private.next_probe(checked.suspect_blocks, checked.unreadable_block)
  ),

  narrowed as (
    select block_number, address, token,
           suspect_blocks * int8range(
             case when verdict = 'above' then probe + 1 end,
             case when verdict = 'here or below' then probe + 1 end) as suspects,
           case when verdict = 'unreadable' then probe else unreadable_block end as unreadable,
           case when verdict = 'failed' then attempts + 1 else 0 end as failures
    from judged
  )

  update evm.balance_checks as checked
  set suspect_blocks = suspects,
      first_differing_block = evm_private.sole_block(suspects),
      unreadable_block = unreadable,
      attempts = failures,
      bisect_at = case
        when evm_private.next_probe(suspects, unreadable) is null then null
        when failures = 0 then now()
        when failures < evm_private.most_check_failures() then evm_private.next_try(2 * failures)
      end
  from narrowed
  where (checked.chain_id, checked.block_number, checked.address, checked.token)
    = ($1, narrowed.block_number, narrowed.address, narrowed.token);
$$;

comment on function evm_private.store_bisects is
  'Halves the suspect_blocks of each row that was asked about. Where the node has no state, '
  'bisecting goes on in the blocks above. After a few other failures in a row it ends.';

create or replace function evm_private.resume_bisects(chain_id bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  update evm.balance_checks as checked
  set (unreadable_block, attempts, bisect_at) = (null, 0, now())
  where checked.chain_id = $1 and suspect_blocks is not null and first_differing_block is null;
$$;

comment on function evm_private.resume_bisects is
  'Lets the bisections that fell short go on, since the chain may have an archive node now.';
