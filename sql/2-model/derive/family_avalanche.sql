-- Coin comes from and goes to Avalanche's other chains in atomic transactions, which only a block's
-- blockExtraData shows. Source: coreth, plugin/evm/atomic.

create or replace function evm_private.count_at(data bytea, start integer)
returns integer
language sql immutable parallel safe
return case when start + 4 <= length(data) and get_byte(data, start) + get_byte(data, start + 1) = 0
  then get_byte(data, start + 2) * 256 + get_byte(data, start + 3) end;

comment on function evm_private.count_at is
  'The four-byte number after start bytes; NULL if it is missing or over 16 bits.';

create or replace function evm_private.atomic_moves(data bytea)
returns table (address bytea, amount numeric)
language plpgsql immutable
set search_path = pg_catalog, pg_temp
as $$
declare
  -- From Apricot Phase 5 a count comes first, which puts the network's id where a hash was.
  is_batch constant boolean := evm_private.count_at(data, 10) is not null;
  at integer := case when is_batch then 6 else 2 end;
  kind integer;
  coin bytea;
  list record;
  entries integer;
begin
  <<transactions>>
  for tx in 1..coalesce(case when is_batch then evm_private.count_at(data, 2) else 1 end, 0) loop
    kind := evm_private.count_at(data, at);
    coin := case evm_private.count_at(data, at + 4)
      when 1 then '\x21e67317cbc4be2aeb00677ad6462778a8f52274b9d605df2591b23027a87dff'::bytea
      when 5 then '\x3d9bdac0ed1d761330cf680efdeb1a42159eb387d6d2950c96f7d28f61bbe2aa'
    end;
    at := case when kind in (0, 1) and coin is not null then at + 72 end;

    -- Each entry has `size` bytes. With `item_size`, a counted list of such items follows them.
    for list in
      select * from (
        values
          (0, 1, 80, 4, null), (0, 2, 60, null, 1), (0, 3, 4, 65, null),
          (1, 1, 68, null, -1), (1, 2, 56, 20, null), (1, 3, 4, 65, null)
      ) as layout (tx_kind, place, size, item_size, sign)
      where tx_kind = kind
      order by place
    loop
      entries := evm_private.count_at(data, at);
      at := case when entries is not null then at + 4 end;
      for entry in 1..coalesce(entries, 0) loop
        exit transactions when at is null;
        if list.sign is not null and substr(data, at + 29, 32) = coin then
          address := substr(data, at + 1, 20);
          amount := list.sign * evm.uint256(substr(data, at + 21, 8)) * 1000000000;
          return next;
        end if;
        at := at + list.size;
        if list.item_size is not null then
          at := at + 4 + list.item_size * evm_private.count_at(data, at);
        end if;
      end loop;
    end loop;
  end loop;

  if (at = length(data)) is not true then
    return query select null::bytea, null::numeric;
  end if;
end;
$$;

comment on function evm_private.atomic_moves is
  'What the imports and exports in a block''s extra data credit and debit, in wei. It ends with a '
  'row of NULLs if the data is not understood.';

create or replace function evm_private.avalanche_diffs(chain_id bigint)
returns setof evm.balance_diffs
language plpgsql stable
set search_path = pg_catalog, pg_temp
as $$
#variable_conflict use_column
begin
  return query
  select * from evm_private.ethereum_diffs($1)

  union all

  select $1, block_number, block_time, evm_private.diff_index(null, 'family', move.place),
         null, null, 0, null, null, move.address, evm.native(), null,
         case when move.amount > 0 then 'mint' when move.amount < 0 then 'burn' else
           evm_private.refuse_reply(block_number, 'its imports and exports are not known, since '
             'blockExtraData is missing or not understood. Use another node')::text
         end,
         move.amount
  from pg_temp.staged_blocks as block
  cross join evm_private.atomic_moves(evm_private.json_bytes(extra -> 'blockExtraData'))
    with ordinality as move (address, amount, place)
  where move.amount is distinct from 0 and (extra ->> 'blockExtraData' <> '0x'
    -- The hash of no data is that of an empty string. In the first blocks it is zero.
    or evm_private.json_bytes(extra -> 'extDataHash')
      not in (evm.keccak256('\x80'::bytea), evm_private.zero_word()));
end;
$$;
