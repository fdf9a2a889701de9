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

create or replace function evm_private.fit_identifier(name text)
returns text
language sql immutable parallel safe
return case
  when octet_length(name) <= 63 then name
  else left(name, 54) || '_' || left(encode(sha256(convert_to(name, 'UTF8')), 'hex'), 8)
end;

comment on function evm_private.fit_identifier is
  'Shortens an ASCII name to 63 bytes, keeping it distinct from others that start alike.';

create or replace function evm_private.abi_names(parameters jsonb[], prefix text, taken text[])
returns text[]
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  names text[] := array_fill(''::text, array[cardinality(parameters)]);
  parameter record;
  candidate text;
begin
  -- Of "_owner" and "owner", the one that is already spelled so keeps the name.
  for parameter in
    select listed.place::integer, snake
    from unnest(parameters) with ordinality as listed (parameter, place),
      evm_private.snake_case(listed.parameter ->> 'name') as snake
    order by snake = '', snake <> listed.parameter ->> 'name', listed.place
  loop
    candidate := prefix || coalesce(nullif(parameter.snake, ''), (parameter.place - 1)::text);
    if candidate ~ '^[0-9]' or evm_private.fit_identifier(candidate) = any (taken || names) then
      candidate := 'arg_' || candidate;
    end if;
    while evm_private.fit_identifier(candidate) = any (taken || names) loop
      candidate := candidate || '_' || (parameter.place - 1)::text;
    end loop;
    names[parameter.place] := evm_private.fit_identifier(candidate);
  end loop;
  return names;
end;
$$;

comment on function evm_private.abi_names is
  'A distinct snake-case name for each parameter, none of them among those taken.';
