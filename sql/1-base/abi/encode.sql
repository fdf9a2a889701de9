-- Values come as JSON, from a user. "path" names the value in errors.

create or replace function evm_private.refuse_abi_value(
  type jsonb, value jsonb, path text, hint text
)
returns void
language plpgsql stable parallel safe
set search_path = pg_catalog, pg_temp
as $$
begin
  raise exception 'invalid value for %: % is not a valid %',
    path, evm_private.excerpt(coalesce(value #>> '{}', 'null')), type ->> 'type'
    using errcode = 'invalid_parameter_value', hint = hint;
end;
$$;

create or replace function evm_private.abi_number(type jsonb, value jsonb, path text)
returns numeric
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  spelling constant text := btrim(value #>> '{}', E' \t\r\n');
  decimals constant integer := coalesce((type -> 'decimals')::integer, 0);
  number numeric;
begin
  if spelling ~ '^0[xX][0-9a-fA-F]{1,64}$' then
    number := evm.uint256(spelling);
  elsif length(spelling) <= 200 and spelling ~ '^[-+]?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?$' then
    number := spelling::numeric;
  end if;
  if number is null or number <> trunc(number, decimals) then
    perform evm_private.refuse_abi_value(type, value, path, case decimals
      when 0 then 'Give a whole number, such as 1000, "1000" or "0x3e8". '
        'Amounts are in the smallest unit.'
      else format('Give a number with at most %s decimals.', decimals)
    end);
  end if;
  return trunc(number, decimals);
end;
$$;

comment on function evm_private.abi_number is
  'A JSON number, or a decimal or hex string, as a number. Its range is not checked.';

create or replace function evm_private.abi_contents(type jsonb, value jsonb, path text)
returns bytea
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  size constant integer :=
    case type ->> 'kind' when 'address' then 20 else (type -> 'size')::integer end;
  digits text;
begin
  if jsonb_typeof(value) = 'string' then
    if type ->> 'kind' = 'string' then
      return convert_to(value #>> '{}', 'UTF8');
    end if;
    digits := evm_private.hex_digits(value #>> '{}');
    if digits !~ '[^0-9a-fA-F]' and length(digits) = 2 * coalesce(size, length(digits) / 2) then
      return decode(digits, 'hex');
    end if;
  end if;

  perform evm_private.refuse_abi_value(type, value, path, case type ->> 'kind'
    when 'string' then 'Give a JSON string, in double quotes.'
    else format('Give a string of 0x and %s.',
                coalesce(2 * size || ' hex digits', 'two hex digits for each byte'))
  end);
  return null;
end;
$$;

comment on function evm_private.abi_contents is
  'The unpadded bytes of a string, an address or a bytes value.';

create or replace function evm_private.abi_word(number numeric)
returns bytea
language plpgsql immutable strict parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  rest numeric := case when number < 0 then number + 2::numeric ^ 256 else number end;
  digits text := '';
begin
  while rest > 0 loop
    digits := lpad(to_hex(mod(rest, 1::bigint << 60)::bigint), 15, '0') || digits;
    rest := div(rest, 1::bigint << 60);
  end loop;
  return decode(right(repeat('0', 64) || digits, 64), 'hex');
end;
$$;

comment on function evm_private.abi_word is 'An integer as 32 bytes, in two''s complement.';

create or replace function evm_private.abi_items(type jsonb, value jsonb, path text)
returns table (item_type jsonb, item jsonb, item_path text)
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  components constant jsonb := type -> 'components';
  size constant integer := coalesce(jsonb_array_length(components), (type ->> 'size')::integer);
begin
  if jsonb_typeof(value) = 'array' then
    if jsonb_array_length(value) <> size then
      perform evm_private.refuse_abi_value(
        type, value, path, format('Give %s values, not %s.', size, jsonb_array_length(value))
      );
    end if;
    return query
      select coalesce(components -> (place::integer - 1), type -> 'element'), element,
             path || coalesce(
               '.' || (components -> (place::integer - 1) ->> 'key'), format('[%s]', place - 1)
             )
      from jsonb_array_elements(value) with ordinality as listed (element, place);
  elsif jsonb_typeof(value) = 'object' and components is not null then
    if (select count(*) from jsonb_object_keys(value)) <> size or exists (
      select from jsonb_array_elements(components) as listed (component)
      where not value ?| array[component ->> 'name', component ->> 'key']
    ) then
      perform evm_private.refuse_abi_value(type, value, path, format(
        'Give exactly these keys: %s.', jsonb_path_query_array(components, '$[*].key')
      ));
    end if;
    return query
      select component, coalesce(value -> (component ->> 'key'), value -> (component ->> 'name')),
             path || '.' || (component ->> 'key')
      from jsonb_array_elements(components) as listed (component);
  else
    perform evm_private.refuse_abi_value(type, value, path, case
      when components is null then 'Give a JSON array.'
      else 'Give a JSON array in the order of the parameters, or an object keyed by their names.'
    end);
  end if;
end;
$$;

comment on function evm_private.abi_items is
  'The items of an array or a tuple, in order. A tuple may be given as an array or as an object.';

create or replace function evm_private.abi_encode(type jsonb, value jsonb, path text)
returns bytea
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  kind constant text := type ->> 'kind';
  number numeric;
  bound numeric;
  lowest numeric;
  contents bytea;
begin
  if kind in ('uint', 'int') then
    number := evm_private.abi_number(type, value, path)
      * concat('1e', coalesce(type ->> 'decimals', '0'))::numeric;
    bound := trunc(2::numeric ^ ((type -> 'size')::integer - (kind = 'int')::integer));
    lowest := case kind when 'int' then -bound else 0 end;
    if number < lowest or number >= bound then
      perform evm_private.refuse_abi_value(
        type, value, path, format('Its range is %s to %s.', lowest, bound - 1)
      );
    end if;
    return evm_private.abi_word(number);
  elsif kind = 'bool' then
    if (lower(value #>> '{}') in ('true', 'false')) is not true then
      perform evm_private.refuse_abi_value(type, value, path, 'Give true or false.');
    end if;
    return evm_private.abi_word((value #>> '{}')::boolean::integer);
  elsif kind = 'address' then
    return evm_private.pad_to_word(evm_private.abi_contents(type, value, path));
  elsif kind in ('fixed_bytes', 'bytes', 'string') then
    contents := evm_private.abi_contents(type, value, path);
    return case kind when 'fixed_bytes' then '' else evm_private.abi_word(length(contents)) end
      || contents || decode(repeat('00', -length(contents) & 31), 'hex');
  end if;

  with encoded as materialized (
    select place, (item_type -> 'dynamic')::boolean as dynamic,
           (item_type -> 'width')::integer as width,
           evm_private.abi_encode(item_type, item, item_path) as bytes
    from evm_private.abi_items(type, value, path)
      with ordinality as listed (item_type, item, item_path, place)
  ),
  placed as (
    select place, dynamic, bytes,
           sum(width) over () - length(bytes)
             + sum(length(bytes)) filter (where dynamic) over (order by place) as start
    from encoded
  )
  select coalesce(string_agg(head, '' order by place), '')
      || coalesce(string_agg(bytes, '' order by place) filter (where dynamic), '')
  into contents
  from placed
  cross join lateral (
    select case when dynamic then evm_private.abi_word(start) else bytes end
  ) as written (head);

  if kind = 'array' and type ->> 'size' is null then
    return evm_private.abi_word(jsonb_array_length(value)) || contents;
  end if;
  return contents;
end;
$$;

comment on function evm_private.abi_encode is
  'The ABI encoding of a JSON value. Raises if it is not of the type.';
