-- Splits Solidity text into tokens, each with its line number, and drops comments.

create or replace function evm_private.abi_tokens(
  source text, out tokens text[], out lines integer[]
)
language sql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
  with matched as (
    select match[1] as token, place,
           1 + sum(length(match[1]) - length(replace(match[1], E'\n', '')))
             over (order by place) as line
    from regexp_matches(
      regexp_replace(translate(source, E'\uFEFF\u00A0\u200B', '   '), '\r\n?', E'\n', 'g'),
      '//[^\n]*|/\*(?:[^*]|\*+[^*/])*(?:\*+/|\**$)|"(?:[^"\\\n]|\\.)*"?|''(?:[^''\\\n]|\\.)*''?'
      '|[A-Za-z0-9_$.]+|\n|\S',
      'g'
    ) with ordinality as found (match, place)
  )
  -- A comment that is never closed stays, so that it is refused.
  select array_agg(token order by place), array_agg(line::integer order by place)
  from matched
  where token <> E'\n' and token not like '//%' and token not like '/*%*/';
$$;

create or replace function evm_private.refuse_abi_token(
  tokens text[], lines integer[], place integer, expected text
)
returns void
language plpgsql stable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  line constant integer := lines[least(place, cardinality(lines))];
  places constant integer[] := array_positions(lines, line);
begin
  raise exception 'invalid ABI: expected % but found % on line %',
    expected, coalesce(evm_private.excerpt(tokens[place]), 'the end'), line
    using
      errcode = 'invalid_parameter_value',
      detail = format('The line reads %s.', evm_private.excerpt(regexp_replace(
        array_to_string(tokens[places[1]:places[cardinality(places)]], ' '),
        ' ?([(\[]) ?| ([]),;])', '\1\2', 'g'
      ))),
      hint = 'Give a JSON ABI, or signatures such as: '
        'event Transfer(address indexed from, address indexed to, uint256 value)';
end;
$$;

create or replace function evm_private.is_solidity_name(token text)
returns boolean
language sql immutable parallel safe
return coalesce(token ~ '^[A-Za-z_$][A-Za-z0-9_$]*$', false);

create or replace function evm_private.abi_skip_brackets(
  tokens text[], lines integer[], place integer
)
returns integer
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  closer constant text := translate(tokens[place], '({', ')}');
  depth integer := 0;
begin
  for later in place .. cardinality(tokens) loop
    depth := depth + (tokens[later] = tokens[place])::integer - (tokens[later] = closer)::integer;
    if depth = 0 then
      return later + 1;
    end if;
  end loop;
  perform evm_private.refuse_abi_token(
    tokens, lines, cardinality(tokens) + 1, format('"%s"', closer)
  );
  return null;
end;
$$;

comment on function evm_private.abi_skip_brackets is
  'The place after the bracket that closes the one at this place.';
