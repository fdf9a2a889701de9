-- A parsed type is a jsonb object:
--   kind        uint, int, bool, address, fixed_bytes, bytes, string, array or tuple
--   type        its canonical spelling
--   dynamic     whether an offset stands in its place
--   width       the bytes of its place: 32 for an offset
--   parts       the number of types within it, itself included
--   size        bits of an integer, bytes of fixed_bytes, or items of a fixed-size array
--   decimals    of a fixed-point number, which is otherwise an integer
--   highest, lowest   in hex: a word is in range if it is at most one or at least the other
--   element, components   the types within an array or a tuple
-- A parameter or component also has name, key (its name in JSON values) and indexed.

-- The refuse_ functions are stable, not immutable, so that planning a call does not raise.
create or replace function evm_private.refuse_abi(cause text, hint text)
returns void
language plpgsql stable parallel safe
set search_path = pg_catalog, pg_temp
as $$
begin
  raise exception 'invalid ABI: %', cause using errcode = 'invalid_parameter_value', hint = hint;
end;
$$;

create or replace function evm_private.check_entry_count(entries integer)
returns void
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
begin
  if entries > 2000 then
    perform evm_private.refuse_abi(
      'it has more than 2000 entries', 'Keep the events and functions that you need.'
    );
  end if;
end;
$$;

create or replace function evm_private.abi_flag(item jsonb, flag text, entry text)
returns boolean
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
begin
  if item ->> flag not in ('true', 'false') then
    perform evm_private.refuse_abi(
      format('"%s" is %s in %s', flag, evm_private.excerpt(item ->> flag), entry),
      'Write true or false.'
    );
  end if;
  return coalesce(item ->> flag = 'true', false);
end;
$$;

comment on function evm_private.abi_flag is
  'Reads a boolean key of a JSON ABI item. An absent key is false. Errors name the entry.';

create or replace function evm_private.abi_elementary_type(name text)
returns jsonb
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  type constant text := case name
    when 'uint' then 'uint256' when 'int' then 'int256' when 'byte' then 'bytes1'
    when 'ufixed' then 'ufixed128x18' when 'fixed' then 'fixed128x18'
    else name
  end;
  size constant integer := substring(type from '[0-9]{1,3}')::integer;
  decimals constant integer := substring(type from 'x([0-9]{1,2})$')::integer;
  traits jsonb;
begin
  if type in ('bytes', 'string') then
    traits := jsonb_build_object('kind', type, 'dynamic', true);
  elsif type = 'address' then
    traits := '{"kind": "address"}';
  elsif type = 'bool' then
    traits := jsonb_build_object('kind', 'bool', 'highest', lpad('1', 64, '0'));
  elsif type = 'function' or type ~ '^bytes[1-9][0-9]?$' and size <= 32 then
    traits := jsonb_build_object('kind', 'fixed_bytes', 'size', coalesce(size, 24));
  elsif type !~ '^u?(int[1-9][0-9]{0,2}|fixed[1-9][0-9]{0,2}x[1-9][0-9]?)$'
    or size % 8 <> 0 or size > 256 or decimals > 80
  then
    return null;
  elsif type like 'u%' then
    traits := jsonb_build_object(
      'kind', 'uint', 'size', size, 'decimals', decimals,
      'highest', case when size < 256 then lpad(repeat('f', size / 4), 64, '0') end
    );
  else
    traits := jsonb_build_object(
      'kind', 'int', 'size', size, 'decimals', decimals,
      'highest', case when size < 256 then lpad(rpad('7', size / 4, 'f'), 64, '0') end,
      'lowest', case when size < 256 then lpad(rpad('8', size / 4, '0'), 64, 'f') end
    );
  end if;
  return jsonb_build_object('type', type, 'dynamic', false, 'width', 32, 'parts', 1)
    || jsonb_strip_nulls(traits);
end;
$$;

comment on function evm_private.abi_elementary_type is
  'The parsed type of this name, or NULL if it is not an elementary type.';

create or replace function evm_private.abi_tuple_type(
  parameters jsonb, definitions jsonb, entry text, depth integer
)
returns jsonb
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  components jsonb[] := '{}'::jsonb[];
  parameter jsonb;
  component jsonb;
  parts integer := 1;
begin
  if jsonb_typeof(parameters) is distinct from 'array' then
    perform evm_private.refuse_abi(
      format('%s lacks a list of parameters or components', entry),
      'In a JSON ABI, "inputs", "outputs" and the "components" of a tuple are arrays.'
    );
  elsif jsonb_array_length(parameters) > 250 then
    perform evm_private.refuse_abi(
      format('%s lists %s parameters', entry, jsonb_array_length(parameters)),
      'A parameter list or a tuple may have at most 250.'
    );
  end if;

  for place in 1 .. jsonb_array_length(parameters) loop
    parameter := parameters -> (place - 1);
    component := evm_private.abi_type(parameter, definitions, entry, depth);
    components[place] := component || jsonb_build_object(
      'name', coalesce(parameter ->> 'name', ''),
      'indexed', depth = 0 and evm_private.abi_flag(parameter, 'indexed', entry)
    );
    -- Checked as they add up, because a few structs that repeat each other can stand for billions.
    parts := parts + (component ->> 'parts')::integer;
    if parts > 2000 then
      perform evm_private.refuse_abi(
        format('%s is too large', entry),
        'An event or function may have at most 2000 parameters, counting those inside tuples.'
      );
    end if;
  end loop;

  return (
    select jsonb_build_object(
      'kind', 'tuple',
      'type', format('(%s)', string_agg(type ->> 'type', ',' order by place)),
      'dynamic', coalesce(bool_or((type -> 'dynamic')::boolean), false),
      'width', case
        when bool_or((type -> 'dynamic')::boolean) then 32
        else coalesce(sum((type -> 'width')::bigint), 0)
      end,
      'parts', parts,
      'components', coalesce(jsonb_agg(type || jsonb_build_object('key', key) order by place), '[]')
    )
    from unnest(components, evm_private.abi_names(components, '', '{}'))
      with ordinality as named (type, key, place)
  );
end;
$$;

comment on function evm_private.abi_tuple_type is
  'Parses a list of JSON ABI parameters as one tuple. `entry` names the event or function in '
  'errors. `depth` is 0 for its own parameters, which alone can be indexed.';

create or replace function evm_private.abi_type(
  parameter jsonb, definitions jsonb, entry text, depth integer
)
returns jsonb
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  name constant text := btrim(parameter ->> 'type');
  suffix constant text := substring(name from '\[(?:0|[1-9][0-9]{0,8})?\]$');
  size constant integer := nullif(btrim(suffix, '[]'), '')::integer;
  element jsonb;
  dynamic boolean;
  type jsonb;
begin
  if name is null then
    perform evm_private.refuse_abi(
      format('parameter %s of %s has no type', evm_private.excerpt(parameter::text), entry),
      'In a JSON ABI a parameter looks like {"name": "to", "type": "address"}.'
    );
  elsif depth > 16 then
    perform evm_private.refuse_abi(
      format('%s is nested too deeply', entry),
      'Arrays and tuples may nest 16 deep, and a struct may not contain itself.'
    );
  end if;

  if suffix is not null then
    element := evm_private.abi_type(
      parameter || jsonb_build_object('type', left(name, -length(suffix))),
      definitions, entry, depth + 1
    );
    dynamic := size is null or (element -> 'dynamic')::boolean;
    type := jsonb_build_object(
      'kind', 'array', 'type', (element ->> 'type') || suffix, 'dynamic', dynamic,
      'width', case when dynamic then 32 else size * (element -> 'width')::bigint end,
      'parts', (element -> 'parts')::integer + 1, 'size', size, 'element', element
    );
  elsif name = 'tuple' then
    type := evm_private.abi_tuple_type(parameter -> 'components', definitions, entry, depth + 1);
  else
    type := evm_private.abi_elementary_type(name);
  end if;

  -- A struct may be qualified by its contract: IPool.Key.
  if type is null and definitions ? split_part(name, '.', -1) then
    return evm_private.abi_type(
      definitions -> split_part(name, '.', -1), definitions, entry, depth
    );
  elsif type is null then
    perform evm_private.refuse_abi(
      format('unknown type %s in %s', evm_private.excerpt(name), entry),
      'Use an ABI type such as uint256, address or bytes32. A contract is an address, '
      'an enum is a uint8, and a struct needs its declaration.'
    );
  elsif (type -> 'width')::bigint > 4194304 then
    perform evm_private.refuse_abi(
      format('type %s in %s is too large', evm_private.excerpt(name), entry),
      'A fixed-size type may take at most 4 MB.'
    );
  end if;
  return type;
end;
$$;

comment on function evm_private.abi_type is
  'Parses the type of a JSON ABI parameter. definitions maps the names of structs and the like '
  'to parameters.';

create or replace function evm_private.abi_is_word(type jsonb)
returns boolean
language sql immutable parallel safe
return type ->> 'kind' in ('uint', 'int', 'bool', 'address', 'fixed_bytes');

comment on function evm_private.abi_is_word is
  'Whether a value of this type is one word. When indexed, any other is replaced by its hash.';
