-- Every decoded amount passes through here, so each server version gets its fastest casts:
-- bytea to bigint came with Postgres 18, and hex text to numeric with 16.
do $$
declare
  version constant integer := current_setting('server_version_num');
begin
  if version >= 180000 then
    create or replace function evm_private.bigint_at(bytes bytea, start integer)
    returns bigint
    language sql immutable parallel safe
    return substr(bytes, start, 8)::bigint;
  else
    create or replace function evm_private.bigint_at(bytes bytea, start integer)
    returns bigint
    language sql immutable parallel safe
    return ('x' || encode(substr(bytes, start, 8), 'hex'))::bit(64)::bigint;
  end if;

  create or replace function evm_private.seven_bytes_at(bytes bytea, start integer)
  returns bigint
  language sql immutable parallel safe
  return evm_private.bigint_at(bytes, start - 1) & ((1::bigint << 56) - 1);

  if version >= 160000 then
    create or replace function evm_private.word_numeric(word bytea)
    returns numeric
    language sql immutable parallel safe
    return ('0x' || encode(word, 'hex'))::numeric;
  else
    create or replace function evm_private.word_numeric(word bytea)
    returns numeric
    language sql immutable parallel safe
    return ((((((evm_private.bigint_at(word, 1) >> 32) & 4294967295)::numeric
      * (1::bigint << 56) + evm_private.seven_bytes_at(word, 5))
      * (1::bigint << 56) + evm_private.seven_bytes_at(word, 12))
      * (1::bigint << 56) + evm_private.seven_bytes_at(word, 19))
      * (1::bigint << 56) + evm_private.seven_bytes_at(word, 26));
  end if;
end;
$$;

comment on function evm_private.bigint_at is
  'The eight bytes from a position (the first is 1) as a signed integer.';

-- Its low cost keeps this rare branch of evm.uint256 from inflating plans enough to start JIT.
create or replace function evm_private.pad_to_word(bytes bytea)
returns bytea
language plpgsql immutable strict parallel safe cost 1
set search_path = pg_catalog, pg_temp
as $$
begin
  if length(bytes) > 32 then
    raise exception 'too many bytes for a 256-bit integer: %', evm_private.excerpt(evm.hex(bytes))
      using
        errcode = 'numeric_value_out_of_range',
        detail = format('It has %s bytes, and at most 32 fit.', length(bytes)),
        hint = 'Take one word, for example substring(data from 1 for 32).';
  end if;
  return decode(lpad(encode(bytes, 'hex'), 64, '0'), 'hex');
end;
$$;

comment on function evm_private.pad_to_word is
  'Pads bytes with zeros on the left to make 32. Raises if there are more than 32.';

create or replace function evm.uint256(bytes bytea)
returns numeric
language sql immutable parallel safe
return case
  when length(bytes) <> 32 then evm_private.word_numeric(evm_private.pad_to_word(nullif(bytes, '')))
  -- Words sort as their values do. Most amounts are below 2^63, and nearly all below 2^119.
  when bytes < '\x00000000000000000000000000000000000000000000000080'::bytea
    then evm_private.bigint_at(bytes, 25)::numeric
  when bytes < '\x000000000000000000000000000000000080'::bytea
    then evm_private.bigint_at(bytes, 18)::numeric * (1::bigint << 56)
      + evm_private.seven_bytes_at(bytes, 26)
  else evm_private.word_numeric(bytes)
end;

comment on function evm.uint256(bytea) is
  'Up to 32 big-endian bytes as an unsigned integer. No bytes give NULL.';

create or replace function evm.uint256(hex text)
returns numeric
language sql immutable parallel safe
-- JSON-RPC writes quantities without leading zeros.
return evm.uint256(evm.bytes(case
  when evm_private.hex_digits(hex) ~ '^[0-9a-fA-F](?:[0-9a-fA-F]{2})*$'
    then '0x0' || evm_private.hex_digits(hex)
  else hex
end));

comment on function evm.uint256(text) is
  'Hex of up to 64 digits, in any spelling, as an unsigned integer.';

create or replace function evm.int256(bytes bytea)
returns numeric
language sql immutable parallel safe
return case
  when length(bytes) = 32 and bytes >= '\x80'::bytea
    then evm.uint256(bytes) - trunc(2::numeric ^ 256)
  else evm.uint256(bytes)
end;

comment on function evm.int256(bytea) is
  'A 32-byte word as a signed integer, in two''s complement. Fewer bytes are padded with zeros '
  'on the left.';

create or replace function evm.int256(hex text)
returns numeric
language sql immutable parallel safe
return case
  when evm.uint256(hex) >= 2::numeric ^ 255 then evm.uint256(hex) - trunc(2::numeric ^ 256)
  else evm.uint256(hex)
end;

comment on function evm.int256(text) is
  'Hex of up to 64 digits, in any spelling, as a signed 256-bit integer.';
