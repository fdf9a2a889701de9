-- An account without code loses coin only by its own transactions, and each raises its nonce. So
-- nothing has moved between two blocks at which its nonce and its balance are the same.

create or replace function evm_private.probed(
  chain_id bigint, address bytea, what text, blocks int8range
)
returns setof evm_private.probes
language sql stable
as $$
  select * from evm_private.probes as probe
  where (probe.chain_id, probe.address, probe.what) = ($1, $2, $3)
    and probe.block_number >= coalesce(lower($4), 0)
    and probe.block_number < coalesce(upper($4), evm_private.highest_block());
$$;

comment on function evm_private.probed is 'The probes of one kind for an account, in these blocks.';

create or replace function evm_private.look_for_key(chain_id bigint, address bytea)
returns table (verdict text, what text, ask bigint)
language sql stable
as $$
  with nonce as not materialized (
    select * from evm_private.probed($1, $2, 'nonce', '(,)')
    union all
    select * from evm_private.probed($1, $2, 'late nonce', '(,)')
  )
  select next.verdict, next.what, next.ask
  from evm_private.chain_state as state
  cross join lateral (select min(block_number) from nonce where value > 0) as used (block)
  cross join lateral (
    select max(block_number) from nonce where value = 0 and (block_number > used.block) is not true
  ) as unused (block)
  cross join lateral (
    select
      (select value from evm_private.probed($1, $2, 'sent', int8range(used.block, used.block + 1))
       where used.block is not null) as sent,
      (select value from evm_private.probed($1, $2, 'code', int8range(used.block, used.block + 1))
       where used.block is not null) as code,
      case when used.block is null then (
        case when state.head_block > unused.block and not exists (
          select from nonce where what = 'late nonce' and block_number > state.head_block - 1000
        ) then state.head_block end)
      when used.block > unused.block + 1
        then evm_private.roundest_between(unused.block + 1, used.block - 1)
      end as ask
  ) as seen
  cross join lateral (
    values
      -- The head's counts as late even if it is final, or each new head would be asked about.
      (1, 'open',
       case when used.block is null or ask > state.finalized_block
         then 'late nonce' else 'nonce' end,
       ask, ask is not null),
      -- A contract can be left without code too, so its first nonce must come from a signature.
      (2, 'open', 'sent', used.block, ask is null and used.block is not null and sent is null),
      (3, 'open', 'code', used.block,
       sent = 0 and code is null and used.block <= state.finalized_block),
      (4, 'key', null, null, sent = 1 or code = 1),
      (5, 'unknown', null, null, true)
  ) as next (place, verdict, what, ask, applies)
  where state.chain_id = $1 and next.applies
  order by next.place
  limit 1;
$$;

comment on function evm_private.look_for_key is
  'One row: whether an account is known to have a `key`, that is `unknown`, or it is `open` until '
  '`what` has been asked about a block.';

create or replace function evm_private.clues_of(
  chain_id bigint, what text, inquiries evm_private.inquiry[]
)
returns setof evm_private.clue
language sql stable
as $$
  select subject, blocks, verdict, 'state', $2, ask from evm_private.bisect($1, $2, $3);
$$;

comment on function evm_private.clues_of is 'What bisect gives, as clues.';

create or replace function evm_private.prove_balances(
  search evm_private.searchable, inquiries evm_private.inquiry[]
)
returns setof evm_private.clue
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
#variable_conflict use_column
declare
  chain constant bigint := search.chain_id;
begin
  return query
    with account as materialized (
      select subject, blocks, frame, (
        select max(value) from evm_private.probed(chain, subject, 'code', '(,)')) as code
      from unnest(inquiries)
      where not isempty(blocks)
    ),
    by_nonce as materialized (
      select *, min(lower(blocks)) filter (where verdict = 'open') over (partition by subject)
        as first_open
      from evm_private.bisect(chain, 'nonce', array(
        select row(subject, blocks, frame)::evm_private.inquiry from account
        where code is distinct from 2))
    ),
    -- A stretch in which the nonce stays the same, with the code that was last seen at that nonce.
    run as (
      select subject, nonce, first_open, stretch, blocks * int8multirange(stretch) as blocks,
             start.block_number as start, greatest(start.value, later.value) as code
      from (
        select subject, value as nonce, first_open, unnest(range_agg(stretch)) as stretch,
               range_agg(blocks) as blocks
        from by_nonce
        where verdict = 'clear'
        group by subject, value, first_open
      ) as same
      left join lateral (
        select code.block_number, code.value
        from (
          select * from evm_private.probed(chain, subject, 'code', int8range(0, lower(stretch)))
          order by block_number desc limit 1
        ) as code
        where nonce = (
          select value from evm_private.probed(
            chain, subject, 'nonce', int8range(code.block_number, code.block_number + 1)))
      ) as start on true
      cross join lateral (
        select max(value) as value from evm_private.probed(chain, subject, 'code', stretch)
      ) as later
    ),
    judged as materialized (
      select subject, blocks, next.*, int8range(coalesce(start + 1, lower(stretch)), upper(stretch))
        as frame
      from run
      left join lateral (
        select * from evm_private.look_for_key(chain, subject)
        where nonce = 0 and not search.plain_accounts
        offset 0
      ) as key on true
      cross join lateral (
        select choice.verdict, choice.what, choice.ask
        from (
          values
            (1, 'unknown', 'is delegated (EIP-7702)', null, code > 0),
            (2, 'open', key.what, key.ask, key.verdict = 'open'),
            (3, 'unknown', 'has never sent a transaction, and plain_accounts is false', null,
             key.verdict = 'unknown'),
            -- It may yet grow, and each end would cost a call.
            (4, 'open', null, null, upper(stretch) >= first_open),
            (5, 'open', 'code', lower(stretch) - 1, nonce > 0 and start is null),
            (6, 'plain', null, null, true)
        ) as choice (place, verdict, what, ask, applies)
        where applies
        order by place
        limit 1
      ) as next
    )
    select subject, blocks, 'unknown', 'state', evm.hex(subject) || ' is a contract', null::bigint
    from account where code = 2
    union all
    select subject, blocks, 'open', 'state', 'code', upper(blocks) - 1
    from account where code is null
    union all
    select subject, blocks, verdict, 'state', 'nonce', ask from by_nonce where verdict <> 'clear'
    union all
    select subject, blocks, verdict, 'state',
           case verdict when 'unknown' then evm.hex(subject) || ' ' || what else what end, ask
    from judged where verdict <> 'plain'
    union all
    select * from evm_private.clues_of(chain, 'balance', array(
      select row(subject, blocks, frame)::evm_private.inquiry from judged where verdict = 'plain'));
end;
$$;

comment on function evm_private.prove_balances is
  'Clues on whether any coin of these accounts has moved. They are `unknown` wherever an '
  'account could have lost some without raising its nonce.';
