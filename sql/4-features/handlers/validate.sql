create or replace function evm_private.find_name(schemas text[], finder text, name text)
returns oid
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  return evm_private.execute_under(
    schemas, format('select pg_catalog.%I(%L)::pg_catalog.oid', finder, name))::oid;
exception when syntax_error_or_access_rule_violation or data_exception or feature_not_supported then
  -- Postgres 15 raises on a malformed name, where later versions find nothing.
  return null;
end;
$$;

comment on function evm_private.find_name is
  'Resolves a name in these schemas with `finder`, which is to_regclass or to_regprocedure. NULL '
  'if it is unknown or malformed.';

create or replace function evm_private.resolve_function(handler evm.handlers)
returns text
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  written constant text := btrim(handler.function, E' \t\r\n');
  routine_id constant oid := evm_private.find_name(handler.search_path, 'to_regprocedure',
    case when written like '%)' then written else written || '(bigint, bigint, bigint)' end);
  routine pg_proc;
begin
  select * into routine from pg_proc where oid = routine_id;
  if not found or oidvectortypes(routine.proargtypes) <> 'bigint, bigint, bigint' then
    perform evm_private.refuse(
      format('there is no function %L that takes three bigint arguments', written),
      'Create it first, as (chain_id bigint, from_block bigint, to_block bigint) returns void.',
      format('The schemas searched are %s.', handler.search_path));
  elsif routine.prokind <> 'f' or routine.proretset or routine.provolatile <> 'v' then
    perform evm_private.refuse(
      format('%s is not a plain volatile function', written),
      'Write it with create function ... returns void, neither stable nor immutable.');
  elsif routine.pronamespace = pg_my_temp_schema() then
    perform evm_private.refuse(
      format('function %s is temporary', written), 'Create it in a schema that runners can see.');
  elsif not has_function_privilege(routine_id, 'execute') then
    perform evm_private.refuse(
      format('role %s may not call %s', current_user, written),
      'Grant it execute on the function.');
  end if;
  return format('%s.%I', routine.pronamespace::regnamespace, routine.proname);
end;
$$;

comment on function evm_private.resolve_function is
  'The qualified name of a handler''s function. Raises unless it can serve as one.';

create or replace function evm_private.resolve_table(handler evm.handlers, written text)
returns text
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  relation_id constant oid := evm_private.find_name(handler.search_path, 'to_regclass', written);
  name constant text := relation_id::regclass::text;
  relation pg_class;
begin
  select * into relation from pg_class where oid = relation_id;
  if not found then
    perform evm_private.refuse(
      format('table %L of handler %s does not exist', written, handler.name),
      'Create it first, or correct tables in evm.handlers.',
      format('The schemas searched are %s.', handler.search_path));
  end if;

  perform evm_private.refuse(format('%s %s', name, rule.fault), rule.hint)
  from (
    values
      (relation.relkind not in ('r', 'p') or relation.relpersistence <> 'p',
       'is not an ordinary table', 'Name a table that is neither temporary nor unlogged.'),
      (relation.relnamespace::regnamespace::text
         in ('evm', 'evm_decoded', 'evm_private', 'evm_jobs'),
       'is in a schema of pg-evm', 'List only your own tables, which the function writes.'),
      (relation.relispartition, 'is a partition', 'Name the partitioned table.'),
      (relation.relkind = 'r' and exists (
         select from pg_inherits where relation_id in (inhparent, inhrelid)),
       'uses inheritance', 'Use a plain or a partitioned table.'),
      (not pg_has_role(relation.relowner, 'usage'),
       format('does not belong to role %s', current_user),
       format('A rollback needs that: alter table %s owner to %I;', name, current_user)),
      (evm_private.key_columns(relation_id) is null,
       'has no primary key',
       format('A rollback finds its rows by it: alter table %s add primary key (...);', name)),
      (exists (
         select from evm.handlers as other
         where other.name <> handler.name and relation_id::regclass::text = any (other.tables)),
       'is listed by another handler',
       'Each is rewound alone. Give each its own tables, or call both functions from one handler.')
  ) as rule (broken, fault, hint)
  where rule.broken;
  return name;
end;
$$;

comment on function evm_private.resolve_table is
  'The qualified name of one of a handler''s tables. Raises unless a rollback could restore it.';

create or replace function evm_private.validate_handler()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  new.name := evm_private.keyword(new.name);
  if new.name is null or new.name !~ '^[a-z_][a-z0-9_]{0,62}$' then
    perform evm_private.refuse(
      format('%L cannot be the name of a handler', left(new.name, 100)),
      'Use up to 63 letters, digits and underscores, and no digit first.');
  elsif new.name <> old.name then
    perform evm_private.refuse(
      format('handler %s cannot be renamed', old.name),
      'Reset it, delete it, and insert it again.');
  elsif coalesce(cardinality(new.subscriptions), 0) = 0 then
    perform evm_private.refuse(
      format('handler %s names no subscription', new.name),
      'Set subscriptions to those whose rows it reads, as in ''{usdc}''.');
  end if;

  new.subscriptions := array(
    select distinct (evm_private.require_subscription(written)).name
    from unnest(new.subscriptions) as written
    order by 1);
  perform evm_private.require_blocks(config)
  from evm.subscriptions as config
  where config.name = any (new.subscriptions);
  new.search_path := array(
    select schema from unnest(new.search_path) as schema where schema !~ '^pg_temp(_[0-9]+)?$');

  -- One whose function or table is gone can still be paused.
  if new.enabled is false and (new.function, new.tables) = (old.function, old.tables) then
    return new;
  end if;
  new.function := evm_private.resolve_function(new);
  new.tables := array(
    select distinct evm_private.resolve_table(new, written)
    from unnest(new.tables) as written
    order by 1);
  return new;
end;
$$;

create or replace trigger validate_handler
before insert or update on evm.handlers
for each row execute function evm_private.validate_handler();
