-- A diff's key follows from the chain's data alone, so every job and filter gives the same one.
-- It packs the transaction (22 bits), the stage (4 bits) and a position in that stage (36 bits).
create or replace function evm_private.diff_index(tx_index bigint, stage text, place bigint)
returns bigint
language sql immutable parallel safe
return (case stage
    when 'fork' then 0
    when 'reward' then 4194303
    when 'withdrawal' then 4194303
    when 'family' then 4194303
    -- Some chains give system logs a transaction index of 2^32 - 1.
    else least(tx_index, 4194301) + 1
  end << 40)
  | (case stage
    when 'fork' then 0 when 'charge' then 1 when 'frame' then 2 when 'log' then 3
    when 'payout' then 4 when 'cleanup' then 5 when 'reward' then 6 when 'withdrawal' then 7
    when 'family' then 8
  end::bigint << 36)
  | (place & ((1::bigint << 36) - 1));

comment on function evm_private.diff_index is 'A balance diff''s place in its block''s execution.';
