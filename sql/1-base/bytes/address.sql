create or replace function evm.address(address text)
returns bytea
language sql immutable parallel safe
return case
  when octet_length(address) = 42 and address ~ '^0x[0-9a-fA-F]*$'
    then decode(substr(address, 3), 'hex')
  when address is not null then evm_private.parse_hex(address, 'address', 20)
end;

comment on function evm.address(text) is
  'An address as bytes, from any spelling of hex; raises unless it has 20 bytes. Use it to '
  'compare with a column: address = evm.address(''0x…'').';

create or replace function evm.address(address bytea)
returns bytea
language sql immutable parallel safe
return case
  when length(address) = 20 then address
  when address is not null then evm_private.parse_hex(evm.hex(address), 'address', 20)
end;

comment on function evm.address(bytea) is 'The same bytes; raises unless there are 20.';

create or replace function evm.native()
returns bytea
language sql immutable parallel safe
return '\xeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeee'::bytea;

comment on function evm.native is
  'The address that stands for the native coin in a token column: 0xeeee…eeee, as in ERC-7528.';

create or replace function evm.checksum(address bytea)
returns text
language plpgsql immutable strict parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  digits constant text := encode(evm.address(address), 'hex');
  hash constant text := encode(evm.keccak256(digits::bytea), 'hex');
begin
  return (
    select '0x' || string_agg(
      case when substr(hash, place, 1) >= '8' collate "C" then upper(digit) else digit end,
      '' order by place
    )
    from generate_series(1, 40) as place, substr(digits, place, 1) as digit
  );
end;
$$;

comment on function evm.checksum(bytea) is 'An address as mixed-case EIP-55 text.';

create or replace function evm.checksum(address text)
returns text
language sql immutable parallel safe
return evm.checksum(evm.address(address));

comment on function evm.checksum(text) is
  'An address, in any spelling of hex, as mixed-case EIP-55 text.';

-- Volatile, so that the planner neither drops the call nor makes it early.
create or replace function evm_private.warn_on_bad_checksum(address text)
returns void
language plpgsql strict
set search_path = pg_catalog, pg_temp
as $$
declare
  digits constant text := evm_private.hex_digits(address);
begin
  if digits ~ '[a-f]' and digits ~ '[A-F]' and evm.checksum(address) <> '0x' || digits then
    raise warning 'address 0x% has a wrong EIP-55 checksum', digits
      using
        detail = format('With these digits it would be written %s.', evm.checksum(address)),
        hint = 'Check it for a typo. An address in lower case is not checked.';
  end if;
end;
$$;

comment on function evm_private.warn_on_bad_checksum is
  'Warns if an address is in mixed case and that is not its EIP-55 checksum.';
