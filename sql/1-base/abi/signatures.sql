-- Reads human-readable signatures, or pasted Solidity, into the entries of a JSON ABI.
-- The functions pass along the tokens, the line of each, and the place of the next one.

create or replace function evm_private.abi_parse_parameters(
  tokens text[], lines integer[], opener text, depth integer,
  inout place integer, out parameters jsonb
)
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  closer constant text := translate(opener, '({', ')}');
  separator constant text := translate(opener, '({', ',;');
  parsed jsonb[] := '{}'::jsonb[];
  components jsonb;
  type text;
  indexed boolean;
  name text;
begin
  if tokens[place] is distinct from opener then
    perform evm_private.refuse_abi_token(tokens, lines, place, format('"%s"', opener));
  elsif depth > 16 then
    perform evm_private.refuse_abi_token(tokens, lines, place, 'tuples nested at most 16 deep');
  end if;
  place := place + 1;

  while tokens[place] is distinct from closer loop
    components := null;
    if tokens[place] = '(' or tokens[place] = 'tuple' then
      type := 'tuple';
      select tuple.place, tuple.parameters into place, components
      from evm_private.abi_parse_parameters(
        tokens, lines, '(', depth + 1, place + (tokens[place] = 'tuple')::integer
      ) as tuple;
    elsif tokens[place] ~ '^[A-Za-z_$]' then
      type := tokens[place];
      place := place + 1 + coalesce(tokens[place + 1] = 'payable', false)::integer;
    else
      perform evm_private.refuse_abi_token(tokens, lines, place, format('a type or "%s"', closer));
    end if;

    while tokens[place] = '[' loop
      if tokens[place + 1] = ']' then
        type := type || '[]';
        place := place + 2;
      elsif tokens[place + 1] ~ '^[0-9]+$' and tokens[place + 2] = ']' then
        type := type || '[' || tokens[place + 1] || ']';
        place := place + 3;
      else
        perform evm_private.refuse_abi_token(tokens, lines, place + 1, '"]", or a length and "]",');
      end if;
      if length(type) > 500 then
        perform evm_private.refuse_abi_token(tokens, lines, place, 'arrays nested at most 16 deep');
      end if;
    end loop;

    indexed := false;
    while tokens[place] in ('indexed', 'memory', 'calldata', 'storage') loop
      indexed := indexed or tokens[place] = 'indexed';
      place := place + 1;
    end loop;

    name := '';
    if evm_private.is_solidity_name(tokens[place]) then
      name := tokens[place];
      place := place + 1;
    end if;
    parsed := parsed || jsonb_build_object(
      'name', name, 'type', type, 'indexed', indexed, 'components', components
    );

    if tokens[place] = separator then
      place := place + 1;
    elsif tokens[place] is distinct from closer then
      perform evm_private.refuse_abi_token(
        tokens, lines, place, format('"%s" or "%s"', separator, closer)
      );
    end if;
  end loop;

  place := place + 1;
  parameters := to_jsonb(parsed);
end;
$$;

comment on function evm_private.abi_parse_parameters is
  'Reads a parameter list in parentheses, or the members of a struct in braces.';

create or replace function evm_private.abi_parse_signature(
  tokens text[], lines integer[], inout place integer, out entry jsonb
)
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  is_view boolean := false;
  keywords constant text[] := '{event, function, error, modifier, constructor, fallback, receive}';
  boundaries constant text[] :=
    keywords || '{"{", "}", ;, struct, enum, interface, contract, library}';
  kind text := 'bare';
  name text;
  inputs jsonb;
  outputs jsonb := '[]'::jsonb;
  anonymous boolean := false;
  body integer;
begin
  if tokens[place] = any (keywords) then
    kind := tokens[place];
    place := place + (kind not in ('constructor', 'fallback', 'receive'))::integer;
  elsif not evm_private.is_solidity_name(tokens[place])
    or tokens[place + 1] is distinct from '('
  then
    perform evm_private.refuse_abi_token(tokens, lines, place, '"event" or "function"');
  end if;
  name := tokens[place];
  if not evm_private.is_solidity_name(name) then
    perform evm_private.refuse_abi_token(tokens, lines, place, 'a name');
  end if;
  select list.place, list.parameters into place, inputs
  from evm_private.abi_parse_parameters(tokens, lines, '(', 0, place + 1) as list;

  -- If a body in braces follows, an unknown word before it is a modifier. If none does, such a
  -- word starts the next signature.
  if kind not in ('bare', 'event', 'error') then
    body := place;
    while tokens[body] <> all (boundaries) loop
      body := body + 1;
    end loop;
  end if;

  loop
    if tokens[place] = 'anonymous' and kind in ('event', 'bare') then
      anonymous := true;
      place := place + 1;
    elsif kind = 'event' then
      exit;
    -- Foundry writes outputs without a keyword: balanceOf(address)(uint256).
    elsif tokens[place] in ('returns', '(') then
      select list.place, list.parameters into place, outputs
      from evm_private.abi_parse_parameters(
        tokens, lines, '(', 0, place + (tokens[place] = 'returns')::integer
      ) as list;
    elsif tokens[place] = '{' then
      place := evm_private.abi_skip_brackets(tokens, lines, place);
      exit;
    elsif tokens[body] = '{' or tokens[place] = 'override' then
      place := place + 1;
      if tokens[place] = '(' then
        place := evm_private.abi_skip_brackets(tokens, lines, place);
      end if;
    elsif tokens[place] in ('external', 'public', 'internal', 'private', 'view', 'pure', 'constant',
                            'payable', 'nonpayable', 'virtual') then
      is_view := is_view or tokens[place] in ('view', 'pure', 'constant');
      place := place + 1;
    else
      exit;
    end if;
  end loop;

  if kind = 'bare' and (anonymous or inputs @> '[{"indexed": true}]') then
    kind := 'event';
  end if;
  entry := jsonb_build_object(
    'type', case kind when 'bare' then 'function' else kind end, 'bare', kind = 'bare',
    'name', name, 'inputs', inputs, 'outputs', outputs, 'anonymous', anonymous,
    'constant', is_view
  );
end;
$$;

comment on function evm_private.abi_parse_signature is
  'Reads the declaration that starts at `place` as a JSON ABI entry, and returns the place after '
  'it. The entry is marked `bare` if nothing said whether it is an event or a function.';

create or replace function evm_private.abi_parse_source(
  source text, out entries jsonb, out definitions jsonb
)
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  tokens text[];
  lines integer[];
  place integer := 1;
  parsed jsonb[] := '{}'::jsonb[];
  entry jsonb;
  name text;
  definition jsonb;
  declarations integer := 0;
begin
  if octet_length(source) > 524288 then
    perform evm_private.refuse_abi(
      format('it has %s bytes of signatures', octet_length(source)),
      'The limit is 512 kB. Keep the events and functions that you need.'
    );
  end if;
  select * into tokens, lines from evm_private.abi_tokens(source);
  definitions := '{}';

  while place <= cardinality(tokens) loop
    if tokens[place] in (';', ',', '}', 'abstract') then
      place := place + 1;
      continue;
    end if;
    declarations := declarations + 1;
    perform evm_private.check_entry_count(declarations);

    name := tokens[place + 1];
    definition := null;
    if tokens[place] in ('pragma', 'import', 'using') then
      while tokens[place] <> ';' and lines[place + 1] = lines[place] loop
        place := place + 1;
      end loop;
      place := place + 1;
    elsif tokens[place] in ('interface', 'contract', 'library') and name <> '(' then
      definition := '{"type": "address"}';
      place := place + 2;
      while tokens[place] in ('is', ',') loop
        place := place + 2;
      end loop;
      if tokens[place] is distinct from '{' then
        perform evm_private.refuse_abi_token(tokens, lines, place, '"{"');
      end if;
      place := place + 1;
    elsif tokens[place] = 'struct' and name <> '(' then
      select list.place, jsonb_build_object('type', 'tuple', 'components', list.parameters)
      into place, definition
      from evm_private.abi_parse_parameters(tokens, lines, '{', 0, place + 2) as list;
    elsif tokens[place] = 'enum' and tokens[place + 2] = '{' then
      definition := '{"type": "uint8"}';
      place := evm_private.abi_skip_brackets(tokens, lines, place + 2);
    elsif tokens[place] = 'type' and tokens[place + 2] = 'is' then
      definition := evm_private.abi_elementary_type(tokens[place + 3]);
      if definition is null then
        perform evm_private.refuse_abi_token(tokens, lines, place + 3, 'an elementary type');
      end if;
      place := place + 4;
    else
      select signature.place, signature.entry into place, entry
      from evm_private.abi_parse_signature(tokens, lines, place) as signature;
      parsed := parsed || entry;
    end if;

    if definitions -> name <> definition then
      perform evm_private.refuse_abi(
        format('%s is declared twice, differently', evm_private.excerpt(name)),
        'Rename one of them.'
      );
    elsif definition is not null then
      definitions := definitions || jsonb_build_object(name, definition);
    end if;
  end loop;
  entries := to_jsonb(parsed);
end;
$$;

comment on function evm_private.abi_parse_source is
  'The JSON ABI entries that the text declares, and its structs, enums and other named types.';
