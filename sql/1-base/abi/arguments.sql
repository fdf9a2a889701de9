-- Turns a subscription's "arguments" into SQL over the columns of evm_private.abi_columns.

create or replace function evm_private.refuse_arguments(cause text, hint text)
returns void
language plpgsql stable parallel safe
set search_path = pg_catalog, pg_temp
as $$
begin
  raise exception 'invalid arguments: %', cause
    using errcode = 'invalid_parameter_value', hint = hint;
end;
$$;

create or replace function evm_private.abi_comparisons(arguments jsonb)
returns table (argument text, operator text, operand jsonb)
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  test jsonb;
begin
  if jsonb_typeof(arguments) not in ('object', 'null') then
    perform evm_private.refuse_arguments(
      format('%s is a JSON %s, not an object',
             evm_private.excerpt(arguments #>> '{}'), jsonb_typeof(arguments)),
      'Write, for example: {"to": "0x...", "value": {"gt": "1000"}}'
    );
  end if;

  for argument, test in select * from jsonb_each(nullif(arguments, 'null')) loop
    if test = '{}' then
      perform evm_private.refuse_arguments(
        format('%s has no operator', evm_private.excerpt(argument)),
        'Give a value or an operator, or leave the argument out to match all.'
      );
    end if;
    for operator, operand in
      select lower(key collate "C"), value
      from jsonb_each(case jsonb_typeof(test)
        when 'object' then test
        when 'array' then jsonb_build_object('in', test)
        else jsonb_build_object('eq', test)
      end)
    loop
      if operator not in ('eq', 'ne', 'gt', 'gte', 'lt', 'lte', 'in', 'contains') then
        perform evm_private.refuse_arguments(
          format('unknown operator %s for %s',
                 evm_private.excerpt(operator), evm_private.excerpt(argument)),
          'The operators are eq, ne, gt, gte, lt, lte, in and contains.'
        );
      elsif operator = 'in' and (jsonb_typeof(operand) <> 'array' or operand = '[]') then
        perform evm_private.refuse_arguments(
          format('"in" for %s needs an array of values, not %s',
                 evm_private.excerpt(argument), evm_private.excerpt(operand #>> '{}')),
          'List at least one value, or leave the argument out to match all.'
        );
      end if;
      return next;
    end loop;
  end loop;
end;
$$;

comment on function evm_private.abi_comparisons is
  'A row for each comparison in an arguments filter. A bare value means eq, and a bare array in.';

create or replace function evm_private.abi_canonical(type jsonb, value jsonb, path text)
returns jsonb
language sql immutable parallel safe
return (evm_private.abi_read(
  type,
  case when (type -> 'dynamic')::boolean then evm_private.abi_word(32) else '' end
    || evm_private.abi_encode(type, value, path),
  0
)).value;

comment on function evm_private.abi_canonical is
  'A user''s value, spelled as decoding would give it.';

create or replace function evm_private.abi_topic(type jsonb, value jsonb, path text)
returns bytea
language sql immutable parallel safe
return case
  when evm_private.abi_is_word(type) then evm_private.abi_encode(type, value, path)
  when type ->> 'kind' in ('bytes', 'string')
    then evm.keccak256(evm_private.abi_contents(type, value, path))
  else evm_private.abi_contents(
    jsonb_build_object('size', 32, 'type', 'hash of an indexed ' || (type ->> 'type')), value, path
  )
end;

comment on function evm_private.abi_topic is
  'The topic of an indexed value. An array or a tuple is given as its hash.';

create or replace function evm_private.abi_contains_sql(described jsonb, operand jsonb, path text)
returns text
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  type constant jsonb := described -> 'parameter';
  tests text[];
  field record;
begin
  if type ->> 'kind' = 'array' then
    return format(
      '%L::jsonb in (select pg_catalog.jsonb_array_elements(%s))',
      evm_private.abi_canonical(type -> 'element', operand, path), described ->> 'json'
    );
  elsif type ->> 'kind' = 'string' then
    return format(
      'pg_catalog.strpos(%s, %L) > 0',
      described ->> 'value', convert_from(evm_private.abi_contents(type, operand, path), 'UTF8')
    );
  elsif type ->> 'kind' <> 'tuple' then
    return format(
      'position(%L::bytea in %s) > 0',
      '\x' || encode(evm_private.abi_contents(type - 'size', operand, path), 'hex'),
      described ->> 'value'
    );
  elsif jsonb_typeof(operand) <> 'object' or operand = '{}' then
    perform evm_private.refuse_abi_value(
      type, operand, path, 'Give an object with some of its fields.'
    );
  end if;

  for field in
    select given.key, given.value, (
      select component from jsonb_array_elements(type -> 'components') as component
      where given.key in (component ->> 'key', component ->> 'name')
      order by given.key <> component ->> 'key'
      limit 1
    ) as component
    from jsonb_each(operand) as given
  loop
    if field.component is null then
      perform evm_private.refuse_arguments(
        format('%s has no field %s', path, evm_private.excerpt(field.key)),
        format('Its fields are %s.', jsonb_path_query_array(type, '$.components[*].key'))
      );
    end if;
    tests := tests || format(
      '%s -> %L = %L::jsonb', described ->> 'json', field.component ->> 'key',
      evm_private.abi_canonical(field.component, field.value, path)
    );
  end loop;
  return array_to_string(tests, ' and ');
end;
$$;

comment on function evm_private.abi_contains_sql is
  'SQL for the operator `contains`: an item of an array, a piece of a string or of bytes, or some '
  'fields of a tuple.';

create or replace function evm_private.abi_comparison_sql(
  described jsonb, operator text, operand jsonb, path text, out test text, out topics jsonb
)
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  type constant jsonb := described -> 'parameter';
  topic constant text := described ->> 'topic';
  hashed constant boolean := topic is not null and not evm_private.abi_is_word(type);
  allowed constant text[] := '{eq, ne, in}' || case
    when hashed or type ->> 'kind' in ('address', 'bool') then '{}'::text[]
    when type ->> 'kind' in ('uint', 'int') then '{gt, gte, lt, lte}'
    else '{contains}'
  end;
  operands constant jsonb :=
    case operator when 'in' then operand else jsonb_build_array(operand) end;
  subject text := described ->> 'value';
  subject_type text := described ->> 'type';
  literals text[];
begin
  if operator <> all (allowed) then
    perform evm_private.refuse_arguments(
      format('"%s" does not apply to %s, which is %s', operator, path, case
        when hashed then 'indexed and so known only by its hash'
        else 'of type ' || (type ->> 'type')
      end),
      format('Use one of: %s.', array_to_string(allowed, ', '))
    );
  end if;

  if operator = 'contains' then
    test := evm_private.abi_contains_sql(described, operand, path);
  elsif operator in ('gt', 'gte', 'lt', 'lte') then
    test := format(
      '%s %s %s', subject,
      case operator when 'gt' then '>' when 'gte' then '>=' when 'lt' then '<' else '<=' end,
      evm_private.abi_number(type, operand, path)
    );
  else
    -- Whole topics are compared, as the node does, so that stored and fetched logs match alike.
    if hashed or topic is not null and operator <> 'ne' then
      subject := 'source.' || topic;
      subject_type := 'bytea';
      literals := array(
        select distinct evm.hex(evm_private.abi_topic(type, item, path)) collate "C"
        from jsonb_array_elements(operands) as item
        order by 1
      );
      topics := case when operator <> 'ne' then jsonb_build_object(topic, literals) end;
    elsif described ->> 'json' is not null then
      subject := described ->> 'json';
      subject_type := 'jsonb';
      literals := array(
        select evm_private.abi_canonical(type, item, path)::text
        from jsonb_array_elements(operands) as item
      );
    else
      literals := array(
        select evm_private.abi_canonical(type, item, path) #>> '{}'
        from jsonb_array_elements(operands) as item
      );
    end if;
    if subject_type = 'bytea' then
      literals := array(select '\x' || substr(literal, 3) from unnest(literals) as literal);
    end if;
    test := format(
      '%s %s (%L::%s[])',
      subject, case operator when 'ne' then '<> all' else '= any' end, literals, subject_type
    );
  end if;

  -- Unlike AND, CASE promises that the value is read only where it can be.
  test := format(
    '(case when %s then %s else false end)',
    concat_ws(' and ', described ->> 'present', described ->> 'sound'), test
  );
end;
$$;

comment on function evm_private.abi_comparison_sql is
  'SQL for one comparison, false where the column cannot be read, and the topics that it allows '
  'if a node can apply it.';

create or replace function evm_private.abi_filter(
  columns jsonb[], arguments jsonb, entry text,
  out condition text, out topics jsonb, out known text[]
)
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  comparison record;
  described jsonb;
  compared record;
  tests text[];
  lacking boolean := false;
begin
  topics := '{}';
  for comparison in select * from evm_private.abi_comparisons(arguments) loop
    select candidate into described
    from unnest(columns) with ordinality as listed (candidate, place),
      array_position(
        case
          when candidate ? 'output' then array[candidate ->> 'name']
          else array[
            candidate ->> 'name',
            nullif(candidate ->> 'abi_name', ''),
            candidate #>> '{parameter, key}'
          ]
        end,
        comparison.argument
      ) as closeness
    where closeness is not null
    order by closeness, place
    limit 1;

    lacking := lacking or described is null;
    continue when described is null;
    known := known || comparison.argument;
    compared := evm_private.abi_comparison_sql(
      described, comparison.operator, comparison.operand,
      format('%s of %s', evm_private.excerpt(comparison.argument), entry)
    );
    tests := tests || compared.test;
    topics := coalesce(compared.topics, '{}') || topics;
  end loop;

  if lacking then
    condition := 'false';
    topics := '{}';
  else
    condition := '(' || array_to_string(tests, ' and ') || ')';
  end if;
end;
$$;

comment on function evm_private.abi_filter is
  'Applies an arguments filter to one event or function. `condition` is its SQL: NULL without a '
  'filter, and ''false'' if the entry lacks one of the arguments. `topics` are the values that a '
  'node can filter by. `known` lists the filter''s arguments that the entry has.';
