create or replace function evm_private.abi_unwrap(abi text)
returns jsonb
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  -- Without the fences that come along from a page of Markdown.
  document jsonb := to_jsonb(regexp_replace(abi, '^\s*```[a-z0-9]*|```\s*$', '', 'g'));
  source text;
  cause text;
begin
  -- Wrappers nest: an Etherscan reply holds a list, whose item holds JSON in a string.
  for layer in 1 .. 8 loop
    if jsonb_typeof(document) = 'string' then
      source := btrim(document #>> '{}', E' \t\r\n;\uFEFF\u00A0\u200B');
      if source !~ '^(\s*//[^\n]*\n)*\s*["[{]' then
        source := evm_private.abi_script_literal(source);
      end if;
      if source is null then
        return jsonb_build_array(document);
      end if;
      begin
        document := case
          -- A SQL array of signatures, as the filter columns beside abi take.
          when source ~ '^\{\s*"?(event|function)\s+\w' then to_jsonb(source::text[])
          -- jsonb refuses NUL, which the syntax tree in an artifact can hold.
          else replace(source, '\u0000', '\u0020')::jsonb
        end;
      exception when data_exception or program_limit_exceeded then
        get stacked diagnostics cause = pg_exception_detail;
        document := evm_private.abi_literal_json(source);
        continue when document is not null;
        raise exception 'invalid ABI: % is not valid JSON', evm_private.excerpt(source)
          using
            errcode = 'invalid_parameter_value',
            detail = left(coalesce(nullif(cause, ''), sqlerrm), 200),
            hint = 'Check that it was copied whole, and that it is a single ABI.';
      end;
    elsif document -> 0 ? 'ABI' and jsonb_typeof(document -> 0) = 'object' then
      document := document -> 0 -> 'ABI';
    elsif jsonb_typeof(document) = 'array' then
      return document;
    elsif document ->> 'status' = '0' then
      perform evm_private.refuse_abi(
        format('this reply reports an error: %s',
               evm_private.excerpt(concat_ws(': ', document ->> 'message', document ->> 'result'))),
        'Ask the block explorer again, for a verified contract.'
      );
    elsif document ?| '{abi, result, output}' then
      document := coalesce(document -> 'abi', document -> 'result', document -> 'output');
    else
      exit when not document ?| '{type, inputs}';
      return jsonb_build_array(document);
    end if;
  end loop;

  perform evm_private.refuse_abi(
    format('found no list of entries in %s', evm_private.excerpt(document::text)),
    'Give a JSON ABI, an artifact with an "abi" key, or signatures.'
  );
  return null;
end;
$$;

comment on function evm_private.abi_unwrap is
  'Any form of ABI as a JSON array of entries and of strings that hold signatures.';

create or replace function evm_private.abi_parse_entry(entry jsonb, kind text, definitions jsonb)
returns jsonb
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  name constant text := coalesce(entry ->> 'name', '');
  label constant text := kind || ' ' || evm_private.excerpt(name);
  anonymous constant boolean := kind = 'event' and evm_private.abi_flag(entry, 'anonymous', label);
  inputs jsonb;
  outputs jsonb;
  indexed integer[];
  signature text;
begin
  if not evm_private.is_solidity_name(name) or length(name) > 1000 then
    perform evm_private.refuse_abi(
      format('%s has no valid name', label),
      'A name has up to 1000 letters, digits, _ and $, and does not start with a digit.'
    );
  end if;
  inputs := evm_private.abi_tuple_type(entry -> 'inputs', definitions, label, 0);
  if kind = 'function' and nullif(entry -> 'outputs', 'null') <> '[]' then
    outputs := evm_private.abi_tuple_type(entry -> 'outputs', definitions, label, 0);
  end if;

  indexed := array(
    select place - 1
    from jsonb_array_elements(inputs -> 'components') with ordinality as listed (input, place)
    where (input -> 'indexed')::boolean
  );
  if kind = 'function' and indexed <> '{}' or outputs -> 'components' @> '[{"indexed": true}]' then
    perform evm_private.refuse_abi(
      format('%s has an indexed parameter', label), 'Remove "indexed", or declare it as an event.'
    );
  elsif cardinality(indexed) > 3 + anonymous::integer then
    perform evm_private.refuse_abi(
      format('%s has %s indexed parameters', label, cardinality(indexed)),
      'An event has at most 3, or 4 if it is anonymous.'
    );
  end if;

  signature := name || (inputs ->> 'type');
  return jsonb_build_object(
    'name', name,
    'signature', signature,
    'identity', concat(signature, nullif(indexed, '{}'), case when anonymous then ' anonymous' end),
    'selector', case when not anonymous then
      left(encode(evm.keccak256(signature), 'hex'), case kind when 'event' then 64 else 8 end)
    end,
    'topic_count', case when kind = 'event' then
      cardinality(indexed) + (not anonymous)::integer
    end,
    'is_view', entry @> '{"constant": true}'
      or coalesce(entry ->> 'stateMutability' in ('view', 'pure'), false),
    'inputs', inputs -> 'components',
    'outputs', coalesce(outputs -> 'components', '[]'),
    'parts', (inputs -> 'parts')::integer + coalesce((outputs -> 'parts')::integer, 0)
  );
end;
$$;

comment on function evm_private.abi_parse_entry is
  'Parses an event or function of a JSON ABI. The result''s `identity` is its signature with the '
  'positions of its indexed parameters: two entries that share it decode every input alike.';

create or replace function evm_private.abi_entries(abi text, kind text)
returns jsonb
language plpgsql immutable strict parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  listed jsonb;
  declared record;
  entry jsonb;
  parsed jsonb[] := '{}'::jsonb[];
  parts integer := 0;
begin
  if octet_length(abi) > 16777216 then
    perform evm_private.refuse_abi(
      format('it has %s bytes', octet_length(abi)),
      'The limit is 16 MB. From an artifact, take only its "abi".'
    );
  end if;

  listed := evm_private.abi_unwrap(abi);
  perform evm_private.check_entry_count(jsonb_array_length(listed));
  declared := evm_private.abi_parse_source((
    select string_agg(item #>> '{}', E'\n')
    from jsonb_array_elements(listed) as item
    where jsonb_typeof(item) = 'string'
  ));

  for entry in
    select item from jsonb_array_elements(declared.entries || listed) as item
    where jsonb_typeof(item) <> 'string'
  loop
    -- In early JSON ABIs, an entry without a type is a function.
    if not entry ?| '{type, name}' or coalesce(entry ->> 'type', 'function') <> all (
      '{event, function, error, modifier, constructor, fallback, receive}'
    ) then
      perform evm_private.refuse_abi(
        format('%s is not an entry', evm_private.excerpt(entry::text)),
        'Its "type" must be event, function, error, constructor, fallback or receive.'
      );
    -- Taken for a function or for an event without topics, it would silently match nothing.
    elsif kind = 'event' and entry -> 'bare' = 'true' and entry ->> 'name' ~ '^[A-Z]' then
      perform evm_private.refuse_abi(
        format('%s is not marked as an event or a function', evm_private.excerpt(entry ->> 'name')),
        'Start it with "event" and mark its indexed parameters: '
        'event Transfer(address indexed from, address indexed to, uint256 value)'
      );
    end if;
    continue when coalesce(entry ->> 'type', 'function') <> kind;

    entry := evm_private.abi_parse_entry(entry, kind, declared.definitions);
    parsed := parsed || entry;
    parts := parts + (entry -> 'parts')::integer;
    if parts > 20000 then
      perform evm_private.refuse_abi(
        'it has more than 20000 parameters in all', 'Keep the events and functions that you need.'
      );
    end if;
  end loop;

  if parsed = '{}' then
    perform evm_private.refuse_abi(
      format('%s declares no %s', evm_private.excerpt(abi), kind),
      'Logs are decoded by events; transactions and traces by functions. '
      'For a proxy, give the ABI of its implementation.'
    );
  end if;

  return (
    select jsonb_agg(first.item order by first.place)
    from (
      select distinct on (item ->> 'identity')
        item, min(place) over (partition by item ->> 'identity') as place
      from unnest(parsed) with ordinality as repeated (item, place)
      order by item ->> 'identity', item -> 'outputs' = '[]', repeated.place
    ) as first
  );
end;
$$;

comment on function evm_private.abi_entries is
  'The parsed entries of one kind, event or function, from any form of ABI: in order, and each '
  'once. Raises if there is none.';
