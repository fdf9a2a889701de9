-- The dataset `reads`: which calls a subscription wants, and writing their answers.

create or replace function evm_private.row_sources(subscription text)
returns table (relation regclass, predicate text)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select source.*
  from evm_private.matchers as matcher
  join evm_private.progress as progress using (subscription)
  join evm_private.datasets as dataset on dataset.name = matcher.root
  left join evm_private.decoders as decoder using (subscription)
  cross join lateral (
    select to_regclass(format('evm_decoded.%I', decoder.table_name)), 'true'
    where decoder.table_name is not null
    union all
    -- Not the subscription's view, which a user may have dropped or locked.
    select format('evm.%I', dataset.table_name)::regclass,
           format('source.block_number <@ %L::int8multirange and %s', wanted, matcher.predicate)
    where decoder.table_name is null
  ) as source (relation, predicate)
  where matcher.subscription = $1 and source.relation is not null;
$$;

comment on function evm_private.row_sources is
  'Where a subscription''s rows are: its decoded tables, or else the rows of a shared table, '
  'called source, that meet a predicate.';

create or replace function evm_private.emitter_column(subscription text)
returns text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select case
    when root in ('logs', 'contracts') then 'address'
    when root in ('transactions', 'traces') then 'to_address'
    when root in ('token_transfers', 'token_balances') then 'token'
  end
  from evm_private.matchers as matcher
  where matcher.subscription = $1;
$$;

comment on function evm_private.emitter_column is
  'The column of a subscription''s rows that names their contract. NULL if they have none.';

create or replace function evm_private.bind_arguments(entry jsonb, arguments jsonb)
returns jsonb
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select case when count(value) = count(*)
    then coalesce(jsonb_agg(value order by place), '[]') end
  from jsonb_array_elements(entry -> 'inputs') with ordinality as listed (input, place)
  cross join lateral (
    select case jsonb_typeof(arguments)
      when 'object' then coalesce(arguments -> (input ->> 'name'), arguments -> (input ->> 'key'))
      when 'array' then case
        when jsonb_array_length(arguments) = jsonb_array_length(entry -> 'inputs')
        then arguments -> (place::integer - 1) end
      else case when jsonb_array_length(entry -> 'inputs') = 1 then arguments end
    end
  ) as given (value);
$$;

comment on function evm_private.bind_arguments is
  'The values that `arguments` gives a function''s inputs, in order. NULL if one is missing.';

create or replace function evm_private.column_named_by(value jsonb)
returns text
language sql immutable
return case when jsonb_typeof(value) = 'string'
  then substring(value #>> '{}' from '^\s*\$(\w+)\s*$') end;

create or replace function evm_private.compile_reads(subscription evm.subscriptions)
returns jsonb
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
#variable_conflict use_column
declare
  calls jsonb;
  skipped text;
begin
  if subscription.dataset <> 'reads' then
    return null;
  end if;

  with entry as materialized (
    select table_name, entry, signature, (entry -> 'is_view')::boolean as is_view,
           evm_private.bind_arguments(entry, nullif(subscription.arguments, 'null')) as arguments
    from jsonb_array_elements(evm_private.abi_entries(subscription.abi, 'function'))
      with ordinality as listed (entry, place)
    join evm_private.abi_decoders(subscription.name, 'reads', subscription.abi, null)
      with ordinality as decoder on decoder.ordinality = listed.place
    where entry -> 'outputs' <> '[]'
  )
  select
    jsonb_object_agg(table_name, jsonb_build_object(
      'entry', entry - '{outputs,parts}'::text[], 'arguments', arguments))
      filter (where arguments is not null),
    string_agg(signature, ', ') filter (where arguments is null)
  into calls, skipped
  from entry
  -- People often leave `view` out of a signature, but then they do so for all.
  where is_view or not exists (select from entry where is_view);

  if calls is null then
    perform evm_private.refuse(
      coalesce('arguments does not give the inputs of ' || left(skipped, 500),
        'the ABI has no view function that returns something'),
      'Write the function as in: function balanceOf(address owner) view returns (uint256), and '
      'give arguments as in {"owner": "0x..."}.');
  elsif skipped is not null then
    raise notice 'subscription % does not call %', subscription.name, left(skipped, 500)
      using hint = 'Give their inputs in arguments, or take them out of the ABI.';
  end if;

  perform evm_private.refuse(
    format('no function that is called has an input %L', left(name, 100)),
    'Name the inputs as the ABI does, or give them in order as a JSON array.')
  from jsonb_object_keys(case when jsonb_typeof(subscription.arguments) = 'object'
    then subscription.arguments end) as name
  where not jsonb_path_exists(calls, '$.*.entry.inputs[*] ? (@.name == $name || @.key == $name)',
    jsonb_build_object('name', name));

  -- A constant that cannot be encoded fails now, and not in a job.
  perform evm_private.abi_encode(input, value, input ->> 'key')
  from jsonb_each(calls) as call (table_name, call)
  cross join rows from (
    jsonb_array_elements(call #> '{entry,inputs}'), jsonb_array_elements(call -> 'arguments')
  ) as given (input, value)
  where evm_private.column_named_by(value) is null;

  return jsonb_build_object(
    'calls', calls, 'every_blocks', subscription.every_blocks,
    'after', subscription.after_subscription);
end;
$$;

comment on function evm_private.compile_reads is
  'When a subscription to reads calls, and for each of its tables the function and its arguments. '
  'NULL for any other dataset.';

create or replace function evm_private.write_reads(
  subscription text, chain_id bigint, blocks int8range, only_adds boolean,
  out inserted bigint, out deleted bigint
)
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
declare
  target record;
  written record;
begin
  inserted := 0;
  deleted := 0;
  for target in
    select
      table_name,
      string_agg(quote_ident(name), ', ' order by position) as columns,
      string_agg(value, ', ' order by position) as expressions,
      -- The outputs are all NULL together.
      (array_agg(value order by position desc))[1] as last_output
    from evm_private.decoded_columns as decoded
    where decoded.subscription = $1
    group by table_name
  loop
    select * into written
    from evm_private.write_rows(
      format('evm_decoded.%I', target.table_name)::regclass, target.columns,
      format(
        $sql$
          select * from (
            select %3$s
            from (
              select *, case
                when reverted
                  then coalesce(evm_private.revert_reason(nullif(output, '')), 'reverted')
                when output = '' then 'the call returned no data'
                when %4$s is null then 'what the call returned does not fit the ABI'
              end as problem
              from (select *, null::text as error from pg_temp.staged_reads) as source
              where block_number >= $2 and block_number < $3 and (block_number, address, input) in (
                select block_number, address, input from pg_temp.staged_calls
                where table_name = %1$L)
            ) as source
            union all
            -- What was answered before is not asked again, and stays while it is wanted.
            select %2$s from evm_decoded.%1$I
            where %5$L and chain_id = $1 and block_number >= $2 and block_number < $3
              and (block_number, evm_private.as_bytes(address),
               evm_private.as_bytes(input_hash)) in (
                select block_number, address, sha256(input) from pg_temp.staged_calls
                where table_name = %1$L
                except
                select block_number, address, sha256(input) from pg_temp.staged_reads)
          ) as fresh (%2$s)
        $sql$,
        target.table_name, target.columns, target.expressions, target.last_output, not only_adds),
      chain_id, blocks, case when not only_adds then 'true' end);
    inserted := inserted + written.inserted;
    deleted := deleted + written.deleted;
  end loop;
end;
$$;

comment on function evm_private.write_reads is
  'Leaves a subscription''s tables with one row for each staged call in these blocks, or with '
  '`only_adds` with those too. Claim the range first.';
