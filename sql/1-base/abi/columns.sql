-- Writes the SQL that reads each parameter from a row named "source".
-- One-word parameters, which are most, get plain expressions that the planner inlines.

create or replace function evm_private.abi_column_type(type jsonb)
returns text
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  kind constant text := type ->> 'kind';
begin
  return case
    when kind in ('address', 'fixed_bytes', 'bytes') then 'bytea'
    when kind = 'string' then 'text'
    when kind = 'bool' then 'boolean'
    when kind = 'tuple' or type -> 'element' ->> 'kind' in ('array', 'tuple') then 'jsonb'
    when kind = 'array' then evm_private.abi_column_type(type -> 'element') || '[]'
    when type ? 'decimals' then 'numeric'
    when (type -> 'size')::integer <= case kind when 'int' then 64 else 56 end then 'bigint'
    else 'numeric'
  end;
end;
$$;

comment on function evm_private.abi_column_type is
  'The Postgres type of the column that holds a parameter of this parsed type.';

create or replace function evm_private.abi_word_sql(
  type jsonb, bytes text, head integer, word text, out value text, out in_range text
)
language sql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
  select
    case
      when type ->> 'kind' = 'address'
        then format('pg_catalog.substr(%s, %s, 20)', bytes, head + 13)
      when type ->> 'kind' = 'fixed_bytes'
        then format('pg_catalog.substr(%s, %s, %s)', bytes, head + 1, type -> 'size')
      when type ->> 'kind' = 'bool'
        then format('(pg_catalog.get_byte(%s, %s) = 1)', bytes, head + 31)
      when evm_private.abi_column_type(type) = 'bigint'
        then format('evm_private.bigint_at(%s, %s)', bytes, head + 25)
      when type ? 'decimals'
        then format('(evm.%s256(%s) * 1e-%s)', type ->> 'kind', word, type -> 'decimals')
      else format('evm.%s256(%s)', type ->> 'kind', word)
    end,
    case
      when type ? 'lowest' then format(
        '(%1$s <= %2$L::bytea or %1$s >= %3$L::bytea)',
        word, '\x' || (type ->> 'highest'), '\x' || (type ->> 'lowest')
      )
      when type ? 'highest' then format('%s <= %L::bytea', word, '\x' || (type ->> 'highest'))
    end;
$$;

comment on function evm_private.abi_word_sql is
  'SQL for the value of the word at head in bytes, and for its range check if it needs one.';

create or replace function evm_private.abi_columns(
  parameters jsonb, names text[], first_topic integer, data text, base integer
)
returns jsonb[]
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  columns jsonb[] := '{}'::jsonb[];
  parameter jsonb;
  head integer := base;
  next_topic integer := first_topic;
  topic text;
  column_type text;
  present text;
  sound text;
  value text;
  json text;
begin
  for place in 1 .. jsonb_array_length(parameters) loop
    parameter := parameters -> (place - 1);
    column_type := evm_private.abi_column_type(parameter);
    topic := null;
    json := null;
    sound := null;

    if (parameter -> 'indexed')::boolean then
      topic := 'topic' || next_topic;
      next_topic := next_topic + 1;
      value := 'source.' || topic;
      present := format('pg_catalog.length(%s) = 32', value);
      if evm_private.abi_is_word(parameter) then
        select * into value, sound from evm_private.abi_word_sql(parameter, value, 0, value);
      else
        column_type := 'bytea';
      end if;
    else
      present := format(
        'pg_catalog.length(%s) >= %s', data, head + (parameter -> 'width')::integer
      );
      if evm_private.abi_is_word(parameter) then
        select * into value, sound from evm_private.abi_word_sql(
          parameter, data, head, format('pg_catalog.substr(%s, %s, 32)', data, head + 1)
        );
      elsif parameter ->> 'kind' in ('bytes', 'string') then
        value := format('evm_private.abi_bytes(%s, %s, %s)', data, base, head);
        sound := value || ' is not null';
        if column_type = 'text' then
          value := format('evm_private.lossy_text(%s)', value);
        end if;
      else
        json := format(
          '(evm_private.abi_read(%L::jsonb, pg_catalog.substr(%s, %s), %s)).value',
          parameter, data, base + 1, head - base
        );
        sound := json || ' is not null';
        value := case column_type
          when 'jsonb' then json
          else format(
            'array(select %s from pg_catalog.jsonb_array_elements_text(%s) as item)',
            case column_type
              when 'bytea[]' then 'pg_catalog.decode(pg_catalog.substr(item, 3), ''hex'')'
              else 'item::' || rtrim(column_type, '[]')
            end,
            json
          )
        end;
      end if;
      head := head + (parameter -> 'width')::integer;
    end if;

    columns[place] := jsonb_build_object(
      'name', names[place], 'type', column_type, 'abi_name', parameter -> 'name',
      'abi_type', parameter -> 'type', 'value', value,
      'parameter', parameter, 'topic', topic, 'json', json, 'present', present, 'sound', sound
    );
  end loop;
  return columns;
end;
$$;

comment on function evm_private.abi_columns is
  'Describes a column for each parameter. `data` is the SQL expression for the bytes, and the '
  'parameters start at its position `base`. In each description, `value` is the SQL that reads the '
  'column, and may raise unless both `present` (the bytes are there) and `sound` (they are valid) '
  'hold. Those two never raise.';

create or replace function evm_private.abi_fits_sql(columns jsonb[])
returns text
language sql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
  with listed as (
    select described, place,
           max(place) filter (where described ->> 'topic' is null) over () as last_in_data
    from unnest(columns) with ordinality as listed (described, place)
  ),
  tests as (
    -- Data that is long enough for its last parameter is long enough for the others.
    select described ->> 'present' as test, 0 as cost, place
    from listed
    where described ->> 'topic' is not null or place = last_in_data
    union all
    select described ->> 'sound', 1, place from listed
  )
  select coalesce('((' || string_agg(test, ' and ' order by cost, place) || ') is true)', 'true')
  from tests;
$$;

comment on function evm_private.abi_fits_sql is
  'SQL, never NULL, for whether all these columns can be read.';

create or replace function evm_private.abi_entry_columns(
  entry jsonb, dataset text, out inputs jsonb[], out outputs jsonb[]
)
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  -- System columns, and words that a select list would silently take for something else.
  reserved constant text[] := '{
    tableoid, xmin, cmin, xmax, cmax, ctid, all, true, false, "null", user, current_user,
    current_role, session_user, system_user, current_catalog, current_schema, current_date,
    current_time, current_timestamp, localtime, localtimestamp
  }'::text[];
  taken constant text[] := reserved
    || '{chain_id, block_number, block_time, tx_index, tx_hash}'
    || case dataset
      when 'logs' then '{log_index, log_fingerprint, address}'::text[]
      when 'reads' then '{address, input_hash, success, error}'
      else '{trace_index, trace_address, from_address, to_address, call_value, success}'
    end;
  names constant text[] :=
    evm_private.abi_names(array(select jsonb_array_elements(entry -> 'inputs')), '', taken);
  returned text;
begin
  inputs := case dataset
    when 'logs' then evm_private.abi_columns(
      entry -> 'inputs', names, (entry -> 'selector' <> 'null')::integer, 'source.data', 0
    )
    else evm_private.abi_columns(entry -> 'inputs', names, null, 'source.input', 4)
  end;
  outputs := '{}';
  if dataset not in ('traces', 'reads') then
    return;
  end if;

  outputs := evm_private.abi_columns(
    entry -> 'outputs',
    evm_private.abi_names(
      array(select jsonb_array_elements(entry -> 'outputs')), 'out_', taken || names
    ),
    null, 'source.output', 0
  );
  -- With more, a row of 8 kB could not hold them even with every long value stored apart.
  if cardinality(inputs) + cardinality(outputs) > 250 then
    perform evm_private.refuse_abi(
      format('function %s has too many parameters', evm_private.excerpt(entry ->> 'name')),
      'A decoded table holds at most 250 inputs and outputs.'
    );
  end if;
  returned := 'source.reverted is not true and source.error is null and '
    || evm_private.abi_fits_sql(outputs);
  outputs := array(
    select output || jsonb_build_object(
      'value', format('(case when %s then %s end)', returned, output ->> 'value'),
      'present', returned, 'sound', null, 'output', true
    )
    from unnest(outputs) as output
  );
end;
$$;

comment on function evm_private.abi_entry_columns is
  'The parameter columns of an entry''s decoded table. Outputs are NULL unless the call succeeded '
  'and they all fit.';
