create or replace function evm_private.roundest_between(low bigint, high bigint)
returns bigint
language sql immutable parallel safe
return high & ~((1::bigint << (length(ltrim(((low - 1) # high)::bit(64)::text, '0')) - 1)) - 1);

comment on function evm_private.roundest_between is
  'The number from low (at least 1) to high that ends in the most zero bits. Searches that split '
  'there ask about the same blocks, whatever their ranges.';

create or replace function evm_private.bisect(
  chain_id bigint, what text, inquiries evm_private.inquiry[]
)
returns table (
  subject bytea, blocks int8multirange, verdict text, stretch int8range, value numeric, ask bigint
)
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
#variable_conflict use_column
begin
  return query
    with inquiry as (
      select place, subject, inside as blocks,
             lower(inside) - 1 as first_block, upper(inside) - 1 as last_block,
             coalesce(lower(frame) - 1, 0) as lowest,
             coalesce(upper(frame) - 1, evm_private.highest_block()) as highest
      from unnest(inquiries) with ordinality as given (subject, blocks, frame, place)
      cross join lateral (select blocks * int8multirange(frame)) as framed (inside)
      where not isempty(inside)
    ),
    -- From each probe to the next. Where no probe bounds the inquiry, a missing one does.
    between_probes as (
      select
        inquiry.*, probe.block_number, probe.value,
        lag(probe.block_number) over earlier as earlier_block,
        lag(probe.value) over earlier as earlier_value,
        -- Whether the stretches on both sides of this one have changed too.
        lag(probe.value, 2) over earlier <> lag(probe.value) over earlier
          and lead(probe.value) over earlier <> probe.value as is_amid_changes
      from inquiry
      cross join lateral (
        select
          (select max(block_number) from evm_private.probes as known
           where (known.address, known.what, known.chain_id) = (subject, $2, $1)
             and block_number between lowest and first_block) as below,
          (select min(block_number) from evm_private.probes as known
           where (known.address, known.what, known.chain_id) = (subject, $2, $1)
             and block_number between last_block and highest) as above
        offset 0
      ) as bound
      cross join lateral (
        select block_number, value from evm_private.probes as known
        where (known.address, known.what, known.chain_id) = (subject, $2, $1)
          and block_number between coalesce(below, first_block) and coalesce(above, last_block)
        union all
        select first_block, null where below is null
        union all
        select last_block, null where above is null
      ) as probe
      window earlier as (partition by place order by probe.block_number)
    ),
    weighed as (
      select
        *,
        -- How many blocks of this stretch must be read in the end, for all subjects.
        sum(case when value <> earlier_value then greatest(
          case when is_amid_changes then 3 else 1 end,
          case when $2 = 'nonce' then abs(value - earlier_value) end) end
        ) over (partition by earlier_block, block_number) as expected_hits
      from between_probes
      cross join int8range(earlier_block + 1, block_number + 1) as stretch
      where earlier_block is not null and stretch && blocks
    )
    select subject, blocks * int8multirange(stretch), next.verdict, stretch, value, next.ask
    from weighed
    cross join lateral (
      select 'open', earlier_block where earlier_value is null
      union all
      select 'open', block_number where value is null
      union all
      select 'clear', null where value = earlier_value
      union all
      select
        case when is_busy then 'hit' else 'open' end,
        case when not is_busy then evm_private.roundest_between(
          greatest(earlier_block + 1, first_block), least(block_number - 1, last_block)) end
      from (select 3 * expected_hits >= 2 * (block_number - earlier_block)) as judged (is_busy)
      where value <> earlier_value
    ) as next (verdict, ask);
end;
$$;

comment on function evm_private.bisect is
  'For each `stretch` between two probes of the nonce or the balance, the inquiry''s blocks in it. '
  'They are `clear` if the `value` is the same at both ends, and a `hit` if halving would cost '
  'more than reading them. Otherwise they are `open`, and the block to `ask` about is given.';
