create or replace function evm_private.abi_declare_type(type jsonb)
returns text
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
begin
  return case type ->> 'kind'
    when 'array' then
      concat(evm_private.abi_declare_type(type -> 'element'), '[', type ->> 'size', ']')
    when 'tuple' then concat('(', (
      select string_agg(
        concat_ws(' ', evm_private.abi_declare_type(part),
          case when part -> 'indexed' = 'true' then 'indexed' end, nullif(part ->> 'name', '')),
        ', ' order by place)
      from jsonb_array_elements(type -> 'components') with ordinality as listed (part, place)
    ), ')')
    else type ->> 'type'
  end;
end;
$$;

comment on function evm_private.abi_declare_type is 'A parsed type as a signature writes it.';

create or replace function evm_private.abi_declare_event(event jsonb)
returns text
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  declaration constant text := concat(
    'event ', event ->> 'name',
    evm_private.abi_declare_type(
      jsonb_build_object('kind', 'tuple', 'components', event -> 'inputs')),
    case when event ->> 'selector' is null then ' anonymous' end);
begin
  return case when evm_private.abi_entries(declaration, 'event') = jsonb_build_array(event)
    then declaration end;
exception when invalid_parameter_value then
  return null;
end;
$$;

comment on function evm_private.abi_declare_event is
  'A parsed event as a signature. NULL if that would read differently, as an odd name in JSON can.';

create or replace function evm_private.abi_of_events(abi text, wanted text[])
returns text
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  events constant jsonb := evm_private.abi_entries(abi, 'event');
  chosen jsonb[];
  unknown text;
begin
  with event as (
    select item, place from jsonb_array_elements(events) with ordinality as listed (item, place)
  ),
  pair as (
    select event.place, written
    from unnest(wanted) as written
    left join event on lower(regexp_replace(written, '[\s_]', '', 'g') collate "C") in (
      lower(replace(item ->> 'name', '_', '') collate "C"),
      lower(replace(item ->> 'signature', '_', '') collate "C"))
  )
  select
    array(
      select item from event where wanted is null or place in (select place from pair)
      order by place),
    (select min(written) from pair where place is null)
  into chosen, unknown;

  if unknown is not null then
    raise exception 'the ABI has no event %', evm_private.excerpt(unknown)
      using errcode = 'invalid_parameter_value', hint = format('It has %s.', (
        select string_agg(item ->> 'signature', ', ') from jsonb_array_elements(events) as item));
  end if;

  return (
    select case when count(declaration) = count(*)
      then string_agg(declaration, E'\n' order by place)
      else jsonb_agg(coalesce(to_jsonb(declaration), (
        select entry from jsonb_array_elements(evm_private.abi_unwrap(abi)) as entry
        where case when entry ->> 'type' = 'event' and entry -> 'name' = event -> 'name'
          then evm_private.abi_parse_entry(entry, 'event', '{}') = event end
        limit 1
      )) order by place)::text end
    from unnest(chosen) with ordinality as listed (event, place)
    cross join evm_private.abi_declare_event(event) as declaration);
end;
$$;

comment on function evm_private.abi_of_events is
  'An ABI that people can read, of the events that have these names or signatures; NULL for all. '
  'It is signatures, one a line, unless an event can be written only in JSON.';
