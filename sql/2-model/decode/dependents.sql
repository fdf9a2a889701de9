create or replace function evm_private.dependents(relations regclass[])
returns setof text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select distinct case
    when rule.oid is not null and rule.rulename = '_RETURN'
      then pg_describe_object('pg_class'::regclass, rule.ev_class, 0)
    else pg_describe_object(dependency.classid, dependency.objid, dependency.objsubid)
  end
  from pg_class as relation
  join pg_depend as dependency
    on (dependency.refclassid, dependency.refobjid) in (
      ('pg_class'::regclass::oid, relation.oid), ('pg_type'::regclass::oid, relation.reltype))
  left join pg_rewrite as rule
    on dependency.classid = 'pg_rewrite'::regclass and rule.oid = dependency.objid
  left join pg_constraint as key
    on dependency.classid = 'pg_constraint'::regclass and key.oid = dependency.objid
  left join pg_inherits as child
    on dependency.classid = 'pg_class'::regclass and child.inhrelid = dependency.objid
  where relation.oid = any (relations)
    and dependency.deptype <> 'i'
    -- The relation's own definition: a view's query, the key, NOT NULL, indexes and partitions.
    and (dependency.classid, dependency.objid) not in (
      select 'pg_class'::regclass::oid, id from evm_private.own_indexes)
    and (rule.ev_class = relation.oid and rule.rulename = '_RETURN') is not true
    and (key.conrelid = relation.oid and key.contype in ('p', 'n')) is not true
    and (child.inhrelid is null or relation.relkind <> 'p')
  union
  select pg_describe_object('pg_class'::regclass, added.attrelid, added.attnum)
  from evm_private.decoders as decoder
  join pg_class as relation on relation.relname = decoder.table_name
  join pg_attribute as added on added.attrelid = relation.oid
  where relation.oid = any (relations)
    and added.attnum > jsonb_array_length(decoder.columns) and not added.attisdropped;
$$;

comment on function evm_private.dependents is
  'Names what users have built on these tables and views, and a drop would destroy.';

create or replace function evm_private.drop_relations(subscription text, names text[])
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  relations constant regclass[] := array(
    select relation
    from unnest(names) as name, to_regclass(format('evm_decoded.%I', name)) as relation
    where relation is not null
  );
  in_the_way constant text := (
    select string_agg(dependent, ', ' order by dependent)
    from evm_private.dependents(relations) as dependent
  );
  statement text;
begin
  if in_the_way is not null then
    raise exception 'this change to subscription % would destroy %', subscription, in_the_way
      using
        errcode = 'dependent_objects_still_exist',
        detail = format('It has to drop %s.', array_to_string(relations, ', ')),
        hint = 'Drop those objects first, or leave this subscription as it is and add another.';
  end if;

  for statement in
    select format('drop %s %s', case relkind when 'v' then 'view' else 'table' end, oid::regclass)
    from pg_class
    where oid = any (relations)
  loop
    execute statement;
  end loop;
end;
$$;

comment on function evm_private.drop_relations is
  'Drops those of these tables and views in evm_decoded that exist. Raises, and drops none, if a '
  'user has built something on them.';

create or replace function evm_private.require_free_name(subscription text, name text)
returns void
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
begin
  if to_regclass(format('evm_decoded.%I', name)) is not null then
    raise exception 'subscription % needs the name evm_decoded.%, which is taken',
      subscription, name
      using errcode = 'duplicate_table', hint = 'Give the subscription another name.';
  end if;
end;
$$;
