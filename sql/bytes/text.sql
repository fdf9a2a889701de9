create or replace function evm_private.repair_utf8(bytes bytea)
returns text
language plpgsql immutable strict parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  -- Patterns over hex digits, after the Unicode standard's table of well-formed UTF-8.
  tail constant text := '[89ab].';
  start_of_three constant text := '(?:e0[ab].|ed[89].|e[1-9abcef]' || tail || ')';
  start_of_four constant text := '(?:f0[9ab].|f48.|f[123]' || tail || ')';
  well_formed constant text := '(?:0[^0]|[1-7].|(?:c[^01]|d.|' || start_of_three || '|'
    || start_of_four || tail || ')' || tail || ')*';
  ill_formed constant text := '(?:' || start_of_three || '|' || start_of_four
    || '(?:' || tail || ')?|..)';
  digits text := encode(bytes, 'hex');
begin
  if digits ~ ('^' || well_formed || '$') then
    return convert_from(bytes, 'UTF8');
  end if;

  -- Each match is the longest well-formed run and the fault that ends it.
  -- A fault added at the end closes the last run, and is cut off again.
  digits := regexp_replace(digits || 'ff', '(' || well_formed || ')' || ill_formed, '\1efbfbd', 'g');
  return convert_from(decode(left(digits, -6), 'hex'), 'UTF8');
end;
$$;

create or replace function evm_private.lossy_text(bytes bytea)
returns text
language sql immutable parallel safe
return case
  -- Escaping lengthens NUL and everything outside ASCII.
  when octet_length(encode(bytes, 'escape')) = length(bytes) then encode(bytes, 'escape')
  else evm_private.repair_utf8(bytes)
end;

comment on function evm_private.lossy_text is
  'Any bytes as text. NUL and invalid UTF-8 become U+FFFD.';

create or replace function evm_private.snake_case(name text)
returns text
language sql immutable parallel safe
return lower(btrim(
  regexp_replace(
    -- A word starts at a capital after a small letter or digit (tokenId), or at the last
    -- of several capitals (NFTMinted) unless only a plural s follows (tokenIDs).
    regexp_replace(name, '(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z](?:[a-rt-z]|s[a-z]))', '_', 'g'),
    '[^A-Za-z0-9]+', '_', 'g'
  ),
  '_'
) collate "C") collate "default";

comment on function evm_private.snake_case is
  'A Solidity name in snake case, without underscores at either end: _tokenId becomes token_id.';
