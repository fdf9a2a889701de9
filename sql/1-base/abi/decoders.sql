create or replace function evm_private.abi_matches_sql(entry jsonb, entries jsonb)
returns text
language sql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
  select '(' || case
    when topic_count is null then format(
      'source.input is not null and pg_catalog.substr(source.input, 1, 4) = %L::bytea', selector
    )
    else concat_ws(
      ' and ',
      case when selector is not null then format('source.topic0 = %L::bytea', selector) end,
      case when topic_count > 0 then 'source.topic0 is not null' end,
      case when topic_count > 1 then format('source.topic%s is not null', topic_count - 1) end,
      case when topic_count < 4 then format('source.topic%s is null', topic_count) end,
      -- An anonymous event leaves alone the logs that are known to be another event of the ABI.
      case when selector is null then (
        select 'source.topic0 <> all ('
          || quote_literal(array_agg('\x' || (other ->> 'selector'))) || '::bytea[])'
        from jsonb_array_elements(entries) as other
        where other -> 'topic_count' = entry -> 'topic_count' and other -> 'selector' <> 'null'
      ) end
    )
  end || ')'
  from (
    values ('\x' || (entry ->> 'selector'), (entry ->> 'topic_count')::integer)
  ) as parsed (selector, topic_count);
$$;

comment on function evm_private.abi_matches_sql is
  'SQL, never NULL, for whether a row is this event or a call to this function.';

create or replace function evm_private.abi_decoders(
  subscription text, dataset text, abi text, arguments jsonb
)
returns table (
  table_name text, name text, signature text, selector bytea, topic_count integer, topics jsonb,
  matches text, fits text, problem text, condition text, columns jsonb
)
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  kind constant text := case dataset when 'logs' then 'event' else 'function' end;
  entries jsonb;
  entry jsonb;
  described record;
  filter record;
  table_names text[] := '{}'::text[];
  column_names text[] := '{}'::text[];
  known text[] := '{}'::text[];
  unknown text;
begin
  if (dataset in ('logs', 'transactions', 'traces', 'reads')) is not true then
    raise exception 'an ABI cannot decode the dataset "%"', dataset
      using errcode = 'invalid_parameter_value', hint = 'Use logs, transactions, traces or reads.';
  end if;
  entries := evm_private.abi_entries(abi, kind);

  for entry in select jsonb_array_elements(entries) loop
    name := entry ->> 'name';
    signature := entry ->> 'signature';
    selector := decode(entry ->> 'selector', 'hex');
    topic_count := (entry ->> 'topic_count')::integer;

    -- The first overload keeps the plain name, so that appending to an ABI renames no table.
    table_name := subscription || case kind when 'event' then '_' else '_call_' end
      || evm_private.snake_case(name);
    while evm_private.fit_identifier(table_name) = any (table_names) loop
      table_name := table_name || '_'
        || left(encode(evm.keccak256(entry ->> 'identity'), 'hex'), 8);
    end loop;
    table_name := evm_private.fit_identifier(table_name);
    table_names := table_names || table_name;

    described := evm_private.abi_entry_columns(entry, dataset);
    matches := evm_private.abi_matches_sql(entry, case when selector is null then entries end);
    fits := evm_private.abi_fits_sql(described.inputs);
    problem := format(
      'coalesce((evm_private.abi_decode(%L::jsonb, %s)).problem, ''the data is missing'')',
      entry -> 'inputs',
      case
        when kind = 'function' then 'null, pg_catalog.substr(source.input, 5)'
        when selector is null
          then 'array[source.topic0, source.topic1, source.topic2, source.topic3], source.data'
        else 'array[source.topic1, source.topic2, source.topic3], source.data'
      end
    );

    select
      coalesce(jsonb_agg(item - '{parameter, topic, json, present, sound}'::text[]), '[]'),
      column_names || array_agg(item ->> 'name')
    into columns, column_names
    from unnest(described.inputs || described.outputs) as item;

    filter := evm_private.abi_filter(described.inputs || described.outputs, arguments, signature);
    condition := filter.condition;
    topics := filter.topics;
    known := known || filter.known;
    return next;
  end loop;

  select argument into unknown
  from evm_private.abi_comparisons(arguments)
  where argument <> all (known);
  if found then
    perform evm_private.refuse_arguments(
      format('no %s of the ABI has an argument %s', kind, evm_private.excerpt(unknown)),
      format('Its arguments are: %s.', (
        select coalesce(left(string_agg(distinct column_name, ', '), 500), 'none')
        from unnest(column_names) as column_name
      ))
    );
  end if;

  -- Each costs a Keccak, and nobody types more by hand.
  perform evm_private.warn_on_bad_checksum(value #>> '{}')
  from jsonb_path_query(arguments, 'strict $.** ? (@ like_regex "^0x[0-9a-fA-F]{40}$")') as value
  limit 200;
end;
$$;

comment on function evm_private.abi_decoders is
  'A row for each event (logs) or function (transactions, traces) of an ABI, with SQL over a row '
  'named "source": whether it matches, fits, and meets the arguments filter; why it does not fit; '
  'and each column''s value, to be evaluated only where it fits.';
