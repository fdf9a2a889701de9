create or replace function evm_private.rename_keys(image jsonb, was text[], becomes text[])
returns jsonb
language sql
immutable strict
set search_path = pg_catalog, pg_temp
as $$
  select coalesce(jsonb_object_agg(name, value), '{}')
  from jsonb_each(image)
  cross join array_position(was, key) as place
  cross join lateral (select case when place is null then key else becomes[place] end) as new (name)
  where name is not null;
$$;

create or replace function evm_private.follow_columns(config evm.handlers)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  changed record;
begin
  for changed in
    select table_name, present.relation, present.names,
           case when known.relation = present.relation then known.names end as former_names
    from unnest(config.tables) as table_name
    cross join lateral (
      select attrelid::bigint,
             array_agg(case when not attisdropped then attname::text end order by attnum)
      from pg_attribute
      where attrelid = to_regclass(table_name) and attnum > 0
      group by attrelid
    ) as present (relation, names)
    left join (select * from evm_private.handler_columns where handler = config.name) as known
      using (table_name)
    where (known.relation, known.names) is distinct from (present.relation, present.names)
  loop
    if changed.former_names <> changed.names[:cardinality(changed.former_names)] then
      update evm_private.undo_log as entry
      set before = evm_private.rename_keys(before, changed.former_names, changed.names),
          after = evm_private.rename_keys(after, changed.former_names, changed.names)
      where (entry.handler, entry.table_name) = (config.name, changed.table_name);
    end if;

    insert into evm_private.handler_columns (handler, table_name, relation, names)
    values (config.name, changed.table_name, changed.relation, changed.names)
    on conflict (handler, table_name) do update
    set relation = excluded.relation, names = excluded.names;
  end loop;
end;
$$;

comment on function evm_private.follow_columns is
  'Brings a handler''s undo log in line with columns that were since renamed or dropped.';
