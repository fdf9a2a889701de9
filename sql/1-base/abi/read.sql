-- Reading never raises, whatever the data: what does not fit is returned as a problem.
-- Positions count from 0. "head" is where a value, or the offset to it, stands;
-- "base" is the start of the enclosing list, from which offsets count.

create or replace function evm_private.abi_count(data bytea, head integer)
returns integer
language sql immutable parallel safe
return case
  when head <= length(data) - 32
    and substr(data, head + 1, 32)
      < '\x0000000000000000000000000000000000000000000000000000000020'::bytea
  then evm_private.bigint_at(data, head + 25)::integer
end;

comment on function evm_private.abi_count is
  'A word as an offset or a length. '
  'NULL if it is missing or 2^29 or more, so that sums cannot overflow.';

create or replace function evm_private.abi_bytes(data bytea, base integer, head integer)
returns bytea
language plpgsql immutable strict parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  start constant integer := base + evm_private.abi_count(data, head);
  size constant integer := evm_private.abi_count(data, start);
begin
  -- Padding is not required: Solidity 0.4 could leave it out.
  return case when size <= length(data) - start - 32 then substr(data, start + 33, size) end;
end;
$$;

comment on function evm_private.abi_bytes is
  'The contents of a string or bytes value, or NULL if they lie outside the data.';

create or replace function evm_private.abi_word_value(type jsonb, word bytea)
returns jsonb
language plpgsql immutable strict parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  kind constant text := type ->> 'kind';
  number numeric;
begin
  if word > decode(type ->> 'highest', 'hex')
    and (word >= decode(type ->> 'lowest', 'hex')) is not true
  then
    return null;
  elsif kind = 'address' then
    return to_jsonb(evm.hex(substr(word, 13)));
  elsif kind = 'fixed_bytes' then
    return to_jsonb(evm.hex(substr(word, 1, (type -> 'size')::integer)));
  elsif kind = 'bool' then
    return to_jsonb(get_byte(word, 31) = 1);
  elsif kind = 'uint' then
    number := evm.uint256(word);
  else
    number := evm.int256(word);
  end if;

  return case
    when type ? 'decimals' then to_jsonb((number * ('1e-' || (type ->> 'decimals'))::numeric)::text)
    -- JavaScript would round anything wider.
    when (type -> 'size')::integer <= 48 then to_jsonb(number)
    else to_jsonb(number::text)
  end;
end;
$$;

comment on function evm_private.abi_word_value is
  'A one-word value as JSON, or NULL if the word is out of the type''s range.';

create or replace function evm_private.abi_read_within(
  type jsonb, data bytea, base integer, head integer,
  inout budget integer, out value jsonb, out problem text
)
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  kind constant text := type ->> 'kind';
  inflated constant text := ': the values would be far larger than the data that holds them';
  contents bytea;
  start integer := head;
  item_count integer;
  item_type jsonb;
  item record;
  items jsonb[] := '{}'::jsonb[];
begin
  if head > length(data) - (type -> 'width')::integer then
    problem := format(': the data ends after %s bytes, and %s are needed',
                      length(data), head + (type -> 'width')::integer);
    return;
  elsif budget < 0 then
    problem := inflated;
    return;
  elsif kind in ('bytes', 'string') then
    contents := evm_private.abi_bytes(data, base, head);
    budget := budget - 64 - coalesce(length(contents), 0);
    if contents is null then
      problem := ': its offset or length points outside the data';
    elsif kind = 'bytes' then
      value := to_jsonb(evm.hex(contents));
    else
      value := to_jsonb(evm_private.lossy_text(contents));
    end if;
    return;
  elsif kind not in ('array', 'tuple') then
    budget := budget - 32;
    value := evm_private.abi_word_value(type, substr(data, head + 1, 32));
    if value is null then
      problem := format(': %s is out of range for %s',
                        evm.hex(substr(data, head + 1, 32)), type ->> 'type');
    end if;
    return;
  end if;

  -- Every value must cost some budget. A static list that has items is charged through them.
  if (type -> 'dynamic')::boolean then
    start := base + evm_private.abi_count(data, head);
    budget := budget - 32;
  elsif type -> 'width' = '0' then
    budget := budget - 32;
  end if;

  item_type := type -> 'element';
  item_count := coalesce(jsonb_array_length(type -> 'components'), (type ->> 'size')::integer);
  if item_count is null then
    item_count := evm_private.abi_count(data, start);
    start := start + 32;
  end if;
  if (item_count * coalesce((item_type -> 'width')::bigint, 0) <= length(data) - start) is not true
  then
    problem := ': its offset or length points outside the data';
    return;
  elsif item_count > budget / 32 + 1 then
    problem := inflated;
    return;
  end if;

  -- The commonest arrays need no recursion, unless it is to find the item at fault.
  if evm_private.abi_is_word(item_type) then
    for place in 1 .. item_count loop
      items[place] :=
        evm_private.abi_word_value(item_type, substr(data, start + 32 * place - 31, 32));
    end loop;
    if array_position(items, null) is null then
      budget := budget - 32 * item_count;
      value := to_jsonb(items);
      return;
    end if;
  end if;

  head := start;
  value := '{}';
  for place in 0 .. item_count - 1 loop
    if kind = 'tuple' then
      item_type := type -> 'components' -> place;
    end if;
    item := evm_private.abi_read_within(item_type, data, start, head, budget);
    if item.problem is not null then
      problem := coalesce('.' || (item_type ->> 'key'), format('[%s]', place)) || item.problem;
      value := null;
      return;
    elsif kind = 'tuple' then
      value := value || jsonb_build_object(item_type ->> 'key', item.value);
    else
      items[place + 1] := item.value;
    end if;
    budget := item.budget;
    head := head + (item_type -> 'width')::integer;
  end loop;
  if kind = 'array' then
    value := to_jsonb(items);
  end if;
end;
$$;

comment on function evm_private.abi_read_within is
  'Reads one value as JSON. Each byte read is taken off the `budget`, and what is left is '
  'returned. If the value does not fit, `problem` gives its path within the type and then the '
  'reason.';

create or replace function evm_private.abi_read(
  type jsonb, data bytea, head integer, out value jsonb, out problem text
)
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  -- Concatenation decompresses a stored value once, instead of at every word.
  plain constant bytea := coalesce(data, '') || ''::bytea;
  -- Ordinary data is read once. Offsets that share a target, and items of no width,
  -- could make a few bytes stand for gigabytes. The cap keeps values within jsonb's limit.
  budget constant integer := 2 * least(length(plain), 8388608) + 8192;
  item record;
begin
  item := evm_private.abi_read_within(type, plain, 0, head, budget);
  value := item.value;
  problem := item.problem;
end;
$$;

comment on function evm_private.abi_read is
  'Reads one parameter as JSON. Either value or problem is NULL.';

create or replace function evm_private.abi_decode(
  parameters jsonb, topics bytea[], data bytea, out arguments jsonb, out problem text
)
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  parameter jsonb;
  item record;
  head integer := 0;
  topic integer := 0;
begin
  arguments := '{}';
  for place in 0 .. jsonb_array_length(parameters) - 1 loop
    parameter := parameters -> place;
    if (parameter -> 'indexed')::boolean then
      topic := topic + 1;
      if length(topics[topic]) is distinct from 32 then
        select null::jsonb as value, ': its topic is missing, or is not 32 bytes' as problem
        into item;
      elsif evm_private.abi_is_word(parameter) then
        item := evm_private.abi_read(parameter, topics[topic], 0);
      else
        item := evm_private.abi_read(evm_private.abi_elementary_type('bytes32'), topics[topic], 0);
      end if;
    else
      item := evm_private.abi_read(parameter, data, head);
      head := head + (parameter -> 'width')::integer;
    end if;

    if item.problem is not null then
      arguments := null;
      problem := (parameter ->> 'key') || item.problem;
      return;
    end if;
    arguments := arguments || jsonb_build_object(parameter ->> 'key', item.value);
  end loop;
end;
$$;

comment on function evm_private.abi_decode is
  'Reads a parameter list as a JSON object, or says why it does not fit. '
  'topics holds the indexed parameters only.';
