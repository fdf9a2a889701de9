create or replace function evm_private.grants_sql(
  object text, acl aclitem[], column_name text default null
)
returns setof text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select format('revoke all on %s from public', object)
  where acl is not null and column_name is null
  union all
  select format('grant %s %s on %s to %s %s',
    privilege_type, '(' || quote_ident(column_name) || ')', object,
    evm_private.role_sql(grantee),
    case when is_grantable then 'with grant option' end)
  from aclexplode(acl);
$$;

comment on function evm_private.grants_sql is
  'The statements that give an object, or one of its columns, the privileges in this list.';

create or replace function evm_private.clear_privileges(routine regprocedure)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  execute (
    select evm_private.owner_alone_sql('function ' || routine::text, proacl, proowner)
    from pg_proc where oid = routine);
end;
$$;

comment on function evm_private.clear_privileges is
  'Takes what default privileges gave from a function that was just created again.';

create or replace function evm_private.conversion_sql(target regclass)
returns text[]
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with relation as (
    select * from pg_class where oid = target
  ),
  dependent as (
    select distinct classid, objid, refclassid = 'pg_type'::regclass as by_type
    from pg_depend, relation
    where refclassid = 'pg_class'::regclass and refobjid = relation.oid
      or refclassid = 'pg_type'::regclass and refobjid = relation.reltype
  ),
  routine as (
    select pg_proc.*, pg_proc.oid::regprocedure as signature, bool_or(by_type) over same as by_type
    from pg_proc
    join dependent on classid = 'pg_proc'::regclass and objid = pg_proc.oid
    window same as (partition by pg_proc.oid)
  ),
  -- Definitions are read now, so they name the table that will take this one's place.
  step (position, statement) as (
    select distinct 1, format('drop function %s', signature) from routine where by_type
    union all
    select 2, format(
      'alter table %1$s rename to unpartitioned;
       create table %1$s (like evm.unpartitioned including all excluding indexes)
         partition by range (chain_id, block_number);
       select evm_private.set_privileges(%1$L::regclass);
       comment on table %1$s is %2$L',
      target, obj_description(target, 'pg_class'))
    union all
    select 3, pg_get_functiondef(oid) || case when by_type
      then format('; select evm_private.clear_privileges(%L::regprocedure)', signature) else '' end
    from routine
    union all
    select distinct 4, format('create or replace view %s %s as %s',
      viewed.oid::regclass, 'with (' || array_to_string(viewed.reloptions, ', ') || ')',
      pg_get_viewdef(viewed.oid))
    from dependent
    join pg_rewrite as rule on classid = 'pg_rewrite'::regclass and objid = rule.oid
    join pg_class as viewed on viewed.oid = rule.ev_class
    union all
    select 5, 'drop table evm.unpartitioned'
    union all
    select 6, format(
      'alter table %s add constraint %I %s', target, conname, pg_get_constraintdef(oid))
    from pg_constraint where conrelid = target and contype in ('p', 'u')
    union all
    select 6, pg_get_indexdef(indexrelid) from pg_index
    where indrelid = target and indexrelid not in (select conindid from pg_constraint)
    union all
    select 6, pg_get_triggerdef(oid) from pg_trigger where tgrelid = target and not tgisinternal
    union all
    select 7, format('comment on function %s is %L', signature, obj_description(oid, 'pg_proc'))
    from routine
    union all
    select 7, evm_private.grants_sql('function ' || signature, coalesce(proacl, usual))
    from routine, acldefault('f', proowner) as usual
    union all
    select 7, evm_private.grants_sql('table ' || target, relacl) from relation
    union all
    select 8, evm_private.grants_sql('table ' || target, attacl, attname)
    from pg_attribute where attrelid = target and not attisdropped
  )
  select array_agg(statement order by position, statement not like 'revoke%') from step;
$$;

comment on function evm_private.conversion_sql is
  'The statements that replace an empty table of evm with its partitioned twin.';

create or replace function evm_private.require_convertible(tables regclass[])
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  advice constant text :=
    'Partition a new installation, then index into it, or move the data with export and import.';
  relation regclass;
  has_rows boolean;
  in_the_way text;
begin
  if exists (select from evm.subscriptions) then
    raise exception 'the tables cannot be partitioned once there are subscriptions'
      using errcode = 'object_not_in_prerequisite_state', hint = advice;
  end if;

  foreach relation in array tables loop
    execute format('select exists (select from %s)', relation) into has_rows;
    if has_rows then
      raise exception '% cannot be partitioned, because it holds rows', relation
        using errcode = 'object_not_in_prerequisite_state', hint = advice;
    end if;
  end loop;

  select string_agg(distinct object.description, ', ') into in_the_way
  from pg_class as target
  join pg_depend as dependency on (dependency.refclassid, dependency.refobjid) in (
    ('pg_class'::regclass::oid, target.oid), ('pg_type'::regclass::oid, target.reltype))
  left join pg_rewrite as rule
    on dependency.classid = 'pg_rewrite'::regclass and rule.oid = dependency.objid
  join evm_private.users_objects() as object on object.id in (dependency.objid, rule.ev_class)
  where target.oid = any (tables);
  if in_the_way is not null then
    raise exception 'partitioning replaces the data tables, which would destroy %', in_the_way
      using
        errcode = 'dependent_objects_still_exist',
        hint = 'Drop those objects, call evm.partition_tables, and create them again.';
  end if;
end;
$$;

comment on function evm_private.require_convertible is
  'Raises unless these tables can be replaced without loss: there is no subscription, they are '
  'empty, and nothing of a user''s depends on them.';

create or replace function evm.partition_tables(blocks_per_partition bigint default 1000000)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set check_function_bodies = off
as $$
declare
  caller constant text := current_setting('role');
  tables regclass[];
  relation regclass;
  statement text;
begin
  if (blocks_per_partition between 100 and 10 ^ 12) is not true then
    perform evm_private.refuse(
      format('a partition cannot have %s blocks', coalesce(blocks_per_partition::text, 'NULL')),
      'Give a number from 100 to a trillion. The default, a million, suits Ethereum.');
  end if;

  lock table evm.subscriptions in share row exclusive mode;
  if evm_private.partition_size() = blocks_per_partition then
    return;
  elsif evm_private.partition_size() is not null then
    raise exception 'the tables are already partitioned, by % blocks', evm_private.partition_size()
      using
        errcode = 'object_not_in_prerequisite_state',
        hint = 'The size cannot change. Use a new installation for another.';
  end if;

  -- The new tables must belong to the same role as the rest.
  perform set_config('role', tableowner, true)
  from pg_tables where (schemaname, tablename) = ('evm', 'subscriptions');

  tables := array(
    select data.relation::regclass from evm_private.data_tables as data
    where data.chain_id is null);
  perform evm_private.require_convertible(tables);
  foreach relation in array tables loop
    foreach statement in array evm_private.conversion_sql(relation) loop
      execute statement;
    end loop;
  end loop;

  insert into evm_private.partitioning (blocks_per_partition) values (blocks_per_partition);
  perform set_config('role', caller, true);
end;
$$;

comment on function evm.partition_tables is
  'Partitions the data tables, and all decoded tables to come, by chain and block range. The '
  'owner calls it once, before the first subscription. Runners then make partitions, and '
  'evm.prune drops them.';
