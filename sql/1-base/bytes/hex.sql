-- Functions with a RETURN body have their names resolved when they are created,
-- so they are safe under any search_path and can still be inlined.

create or replace function evm_private.hex_digits(value text)
returns text
language sql immutable parallel safe
-- Pasted text may bring a byte-order mark, a no-break space or a zero-width space.
return regexp_replace(
  value, '^[\s\uFEFF\u00A0\u200B]*(?:[0\\]?[xX])?|[\s\u00A0\u200B]+$', '', 'g'
);

comment on function evm_private.hex_digits is
  'Removes the prefix and the surrounding spaces from any spelling of hex. Checks nothing.';

create or replace function evm_private.parse_hex(value text, noun text, byte_count integer)
returns bytea
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  digits constant text := evm_private.hex_digits(value);
  cause text;
begin
  if digits ~ '[^0-9a-fA-F]' then
    cause := format('"%s" is not a hex digit.', substring(digits from '[^0-9a-fA-F]'));
  elsif length(digits) <> 2 * byte_count then
    cause := format('It has %s hex digits instead of %s.', length(digits), 2 * byte_count);
  elsif length(digits) % 2 = 1 then
    cause := format('It has an odd number of hex digits (%s).', length(digits));
  else
    return decode(digits, 'hex');
  end if;

  raise exception 'invalid %: %', noun, evm_private.excerpt(value)
    using
      errcode = 'invalid_text_representation',
      detail = cause,
      hint = format('Write 0x and then %s.',
                    coalesce(2 * byte_count || ' hex digits', 'two hex digits for each byte'))
        || case when digits ~ '[^ -~]' then ' Cast a binary parameter to bytea.' else '' end;
end;
$$;

comment on function evm_private.parse_hex is
  'Reads any spelling of hex, of byte_count bytes unless that is NULL. '
  'Errors call the value by the noun.';

create or replace function evm.bytes(hex text)
returns bytea
language sql immutable parallel safe
return case
  when hex ~ '^0x[0-9a-fA-F]*$' and octet_length(hex) % 2 = 0 then decode(substr(hex, 3), 'hex')
  when hex is not null then evm_private.parse_hex(hex, 'hex', null)
end;

comment on function evm.bytes(text) is
  'Bytes from hex spelled 0x…, 0X…, \x…, x… or bare, in any case, with or without spaces '
  'around it.';

create or replace function evm.hex(bytes bytea)
returns text
language sql immutable parallel safe
return '0x' || encode(bytes, 'hex');

comment on function evm.hex(bytea) is 'Bytes as lower-case 0x… text.';

-- Without a text overload, a bare '0x12' would be read as the four bytes of its characters.
create or replace function evm.hex(hex text)
returns text
language sql immutable parallel safe
return evm.hex(evm.bytes(hex));

comment on function evm.hex(text) is 'Any spelling of hex as lower-case 0x… text.';

create or replace function evm_private.hex_list(items bytea[])
returns text[]
language sql immutable strict parallel safe
return array(select evm.hex(item) from unnest(items) as item);

-- For a column of a decoded table, which holds bytes or hex as its subscription says.

create or replace function evm_private.as_bytes(bytes bytea)
returns bytea
language sql immutable parallel safe
return bytes;

create or replace function evm_private.as_bytes(hex text)
returns bytea
language sql immutable parallel safe
return decode(substr(hex, 3), 'hex');

create or replace function evm_private.as_bytes(items text[])
returns bytea[]
language sql immutable strict parallel safe
return array(select evm_private.as_bytes(item) from unnest(items) as item);
