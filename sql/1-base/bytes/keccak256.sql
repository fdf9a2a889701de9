-- Keccak-256 as Ethereum uses it: the original padding, not that of SHA-3.

create or replace function evm_private.rotate_left(lane bigint, bits integer)
returns bigint
language sql immutable parallel safe
return (lane << bits) | ((lane >> (64 - bits)) & ~((-1)::bigint << bits));

create or replace function evm_private.little_endian(bytes bytea, start integer)
returns bigint
language sql immutable parallel safe
return get_byte(bytes, start)::bigint
  | (get_byte(bytes, start + 1)::bigint << 8)
  | (get_byte(bytes, start + 2)::bigint << 16)
  | (get_byte(bytes, start + 3)::bigint << 24)
  | (get_byte(bytes, start + 4)::bigint << 32)
  | (get_byte(bytes, start + 5)::bigint << 40)
  | (get_byte(bytes, start + 6)::bigint << 48)
  | (get_byte(bytes, start + 7)::bigint << 56);

create or replace function evm_private.lane_bytes(lane bigint)
returns bytea
language sql immutable parallel safe
return int8send(evm_private.little_endian(int8send(lane), 0));

create or replace function evm.keccak256(bytes bytea)
returns bytea
language plpgsql immutable strict parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  rate constant integer := 136;
  round_constants constant bigint[] := array[
    x'0000000000000001'::bigint, x'0000000000008082'::bigint, x'800000000000808a'::bigint,
    x'8000000080008000'::bigint, x'000000000000808b'::bigint, x'0000000080000001'::bigint,
    x'8000000080008081'::bigint, x'8000000000008009'::bigint, x'000000000000008a'::bigint,
    x'0000000000000088'::bigint, x'0000000080008009'::bigint, x'000000008000000a'::bigint,
    x'000000008000808b'::bigint, x'800000000000008b'::bigint, x'8000000000008089'::bigint,
    x'8000000000008003'::bigint, x'8000000000008002'::bigint, x'8000000000000080'::bigint,
    x'000000000000800a'::bigint, x'800000008000000a'::bigint, x'8000000080008081'::bigint,
    x'8000000000008080'::bigint, x'0000000080000001'::bigint, x'8000000080008008'::bigint
  ];
  round_constant bigint;
  padded bytea :=
    bytes || '\x01'::bytea || decode(repeat('00', rate - 1 - length(bytes) % rate), 'hex');
  -- The state's lane at column x and row y is a<x><y>. The rounds are written out over
  -- plain variables, which PL/pgSQL reads and writes far faster than array elements.
  a00 bigint := 0; a10 bigint := 0; a20 bigint := 0; a30 bigint := 0; a40 bigint := 0;
  a01 bigint := 0; a11 bigint := 0; a21 bigint := 0; a31 bigint := 0; a41 bigint := 0;
  a02 bigint := 0; a12 bigint := 0; a22 bigint := 0; a32 bigint := 0; a42 bigint := 0;
  a03 bigint := 0; a13 bigint := 0; a23 bigint := 0; a33 bigint := 0; a43 bigint := 0;
  a04 bigint := 0; a14 bigint := 0; a24 bigint := 0; a34 bigint := 0; a44 bigint := 0;
  b00 bigint; b10 bigint; b20 bigint; b30 bigint; b40 bigint;
  b01 bigint; b11 bigint; b21 bigint; b31 bigint; b41 bigint;
  b02 bigint; b12 bigint; b22 bigint; b32 bigint; b42 bigint;
  b03 bigint; b13 bigint; b23 bigint; b33 bigint; b43 bigint;
  b04 bigint; b14 bigint; b24 bigint; b34 bigint; b44 bigint;
  c0 bigint; c1 bigint; c2 bigint; c3 bigint; c4 bigint;
  d0 bigint; d1 bigint; d2 bigint; d3 bigint; d4 bigint;
begin
  padded := set_byte(padded, length(padded) - 1, get_byte(padded, length(padded) - 1) | 128);

  for block in 0 .. length(padded) - 1 by rate loop
    a00 := a00 # evm_private.little_endian(padded, block);
    a10 := a10 # evm_private.little_endian(padded, block + 8);
    a20 := a20 # evm_private.little_endian(padded, block + 16);
    a30 := a30 # evm_private.little_endian(padded, block + 24);
    a40 := a40 # evm_private.little_endian(padded, block + 32);
    a01 := a01 # evm_private.little_endian(padded, block + 40);
    a11 := a11 # evm_private.little_endian(padded, block + 48);
    a21 := a21 # evm_private.little_endian(padded, block + 56);
    a31 := a31 # evm_private.little_endian(padded, block + 64);
    a41 := a41 # evm_private.little_endian(padded, block + 72);
    a02 := a02 # evm_private.little_endian(padded, block + 80);
    a12 := a12 # evm_private.little_endian(padded, block + 88);
    a22 := a22 # evm_private.little_endian(padded, block + 96);
    a32 := a32 # evm_private.little_endian(padded, block + 104);
    a42 := a42 # evm_private.little_endian(padded, block + 112);
    a03 := a03 # evm_private.little_endian(padded, block + 120);
    a13 := a13 # evm_private.little_endian(padded, block + 128);

    foreach round_constant in array round_constants loop
      -- theta
      c0 := a00 # a01 # a02 # a03 # a04;
      c1 := a10 # a11 # a12 # a13 # a14;
      c2 := a20 # a21 # a22 # a23 # a24;
      c3 := a30 # a31 # a32 # a33 # a34;
      c4 := a40 # a41 # a42 # a43 # a44;
      d0 := c4 # evm_private.rotate_left(c1, 1);
      d1 := c0 # evm_private.rotate_left(c2, 1);
      d2 := c1 # evm_private.rotate_left(c3, 1);
      d3 := c2 # evm_private.rotate_left(c4, 1);
      d4 := c3 # evm_private.rotate_left(c0, 1);

      -- rho and pi
      b00 := a00 # d0;
      b13 := evm_private.rotate_left(a01 # d0, 36);
      b21 := evm_private.rotate_left(a02 # d0, 3);
      b34 := evm_private.rotate_left(a03 # d0, 41);
      b42 := evm_private.rotate_left(a04 # d0, 18);
      b02 := evm_private.rotate_left(a10 # d1, 1);
      b10 := evm_private.rotate_left(a11 # d1, 44);
      b23 := evm_private.rotate_left(a12 # d1, 10);
      b31 := evm_private.rotate_left(a13 # d1, 45);
      b44 := evm_private.rotate_left(a14 # d1, 2);
      b04 := evm_private.rotate_left(a20 # d2, 62);
      b12 := evm_private.rotate_left(a21 # d2, 6);
      b20 := evm_private.rotate_left(a22 # d2, 43);
      b33 := evm_private.rotate_left(a23 # d2, 15);
      b41 := evm_private.rotate_left(a24 # d2, 61);
      b01 := evm_private.rotate_left(a30 # d3, 28);
      b14 := evm_private.rotate_left(a31 # d3, 55);
      b22 := evm_private.rotate_left(a32 # d3, 25);
      b30 := evm_private.rotate_left(a33 # d3, 21);
      b43 := evm_private.rotate_left(a34 # d3, 56);
      b03 := evm_private.rotate_left(a40 # d4, 27);
      b11 := evm_private.rotate_left(a41 # d4, 20);
      b24 := evm_private.rotate_left(a42 # d4, 39);
      b32 := evm_private.rotate_left(a43 # d4, 8);
      b40 := evm_private.rotate_left(a44 # d4, 14);

      -- chi, and iota on the first lane
      a00 := b00 # ((~b10) & b20) # round_constant;
      a10 := b10 # ((~b20) & b30);
      a20 := b20 # ((~b30) & b40);
      a30 := b30 # ((~b40) & b00);
      a40 := b40 # ((~b00) & b10);
      a01 := b01 # ((~b11) & b21);
      a11 := b11 # ((~b21) & b31);
      a21 := b21 # ((~b31) & b41);
      a31 := b31 # ((~b41) & b01);
      a41 := b41 # ((~b01) & b11);
      a02 := b02 # ((~b12) & b22);
      a12 := b12 # ((~b22) & b32);
      a22 := b22 # ((~b32) & b42);
      a32 := b32 # ((~b42) & b02);
      a42 := b42 # ((~b02) & b12);
      a03 := b03 # ((~b13) & b23);
      a13 := b13 # ((~b23) & b33);
      a23 := b23 # ((~b33) & b43);
      a33 := b33 # ((~b43) & b03);
      a43 := b43 # ((~b03) & b13);
      a04 := b04 # ((~b14) & b24);
      a14 := b14 # ((~b24) & b34);
      a24 := b24 # ((~b34) & b44);
      a34 := b34 # ((~b44) & b04);
      a44 := b44 # ((~b04) & b14);
    end loop;
  end loop;

  return evm_private.lane_bytes(a00) || evm_private.lane_bytes(a10)
      || evm_private.lane_bytes(a20) || evm_private.lane_bytes(a30);
end;
$$;

comment on function evm.keccak256(bytea) is 'The Keccak-256 hash of the bytes.';

create or replace function evm.keccak256(value text)
returns bytea
language sql immutable parallel safe
return evm.keccak256(case
  when value ~ '^\s*[0\\][xX][0-9a-fA-F]*\s*$' then evm.bytes(value)
  else convert_to(value, 'UTF8')
end);

comment on function evm.keccak256(text) is
  'The Keccak-256 hash of text in UTF-8, such as a signature. Hex that starts with 0x or \x is '
  'hashed as the bytes that it spells.';
