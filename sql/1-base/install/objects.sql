create or replace function evm_private.attached_objects()
returns table (catalog regclass, id oid, type text, identity text)
language sql
stable
set search_path = pg_catalog, pg_temp
set jit = off
as $$
  with recursive our_schemas as (
    select oid from pg_namespace
    where nspname in ('evm', 'evm_decoded', 'evm_private', 'evm_jobs')
  ),
  our_relations as (
    select oid from pg_class where relnamespace in (select oid from our_schemas)
  ),
  reached (classid, objid, objsubid) as (
    select 'pg_namespace'::regclass::oid, oid, 0 from our_schemas
    union
    select depend.classid, depend.objid, depend.objsubid
    from reached
    join pg_depend as depend
      on depend.refclassid = reached.classid and depend.refobjid = reached.objid
    where reached.objsubid = 0
  ),
  -- A view depends on things through its rule, but people know it by its own name.
  named as (
    select case when rule.oid is null then reached.classid else 'pg_class'::regclass end as classid,
           coalesce(rule.ev_class, reached.objid) as objid,
           reached.objsubid
    from reached
    left join pg_rewrite as rule
      on reached.classid = 'pg_rewrite'::regclass
     and rule.oid = reached.objid
     and rule.rulename = '_RETURN'
  ),
  -- These have no life apart from the object that they belong to.
  parts as (
    select classid, objid from pg_depend where deptype in ('i', 'P', 'S') and objsubid = 0
    union all
    select 'pg_class'::regclass, oid from pg_class
    where relnamespace = 'pg_toast'::regnamespace
       or relispartition and pg_partition_root(oid) in (select oid from our_relations)
    union all
    select 'pg_attrdef'::regclass, oid from pg_attrdef
    where adrelid in (select oid from our_relations)
    union all
    select 'pg_constraint'::regclass, oid from pg_constraint
    where contype in ('p', 'n', 'c') and conrelid in (select oid from our_relations)
  )
  select distinct named.classid::regclass, named.objid, object.type, object.identity
  from named
  cross join pg_identify_object(named.classid, named.objid, named.objsubid) as object
  where named.classid not in ('pg_namespace'::regclass, 'pg_default_acl'::regclass)
    and (named.objsubid = 0 or named.objid not in (select oid from our_relations))
    and (named.classid, named.objid) not in (select classid, objid from parts);
$$;

comment on function evm_private.attached_objects is
  'Everything that dropping our schemas would drop, whoever made it.';

create or replace view evm_private.own_indexes as
select oid as id from pg_catalog.pg_class
where relkind in ('i', 'I') and relname like 'pg\_evm\_%';

comment on view evm_private.own_indexes is 'The indexes that evm_private.index_name has named.';

create or replace function evm_private.users_objects()
returns table (id oid, description text)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with generated as (
    select relation.oid
    from pg_class as relation
    where relation.relnamespace = 'evm_decoded'::regnamespace
      and relation.relname::text in (
        select table_name::text from evm_private.decoders
        union all
        select name::text from evm.subscriptions where store_raw
        union all
        select name::text from evm.rollups
      )
    union all
    select id from evm_private.own_indexes
  )
  select object.id, object.type || ' ' || object.identity
  from evm_private.attached_objects() as object
  where (object.type, object.identity) not in (
      select installed.type, installed.identity from evm_private.installed_objects as installed
    )
    and not (object.catalog = 'pg_class'::regclass and object.id in (select oid from generated))
    -- Such as the triggers that we put on a handler's tables.
    and not (object.catalog = 'pg_trigger'::regclass and object.id in (
      select trigger.oid
      from pg_trigger as trigger
      join evm_private.installed_objects as installed
        on installed.identity = trigger.tgfoid::regprocedure::text));
$$;

comment on function evm_private.users_objects is
  'What users have built in or on our schemas: neither installed nor generated for a subscription.';
