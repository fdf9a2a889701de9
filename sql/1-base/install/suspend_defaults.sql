-- Follows preflight.sql in an install. It sets the owner's default privileges aside, so that what
-- the install creates has Postgres's own. access/privileges.sql puts them back before the commit.
do $$
declare
  defaults constant jsonb := (
    select coalesce(jsonb_agg(jsonb_build_object(
      'kind', kind, 'schema', nspname, 'acl', defaclacl::text)), '[]')
    from pg_default_acl
    join (
      values ('r', 'table'), ('S', 'sequence'), ('f', 'routine'), ('T', 'type'), ('n', 'schema')
    ) as named (letter, kind) on letter = defaclobjtype::text
    left join pg_namespace as namespace on namespace.oid = defaclnamespace
    where pg_get_userbyid(defaclrole) = current_user
      and (nspname is null or nspname in ('evm', 'evm_decoded', 'evm_private', 'evm_jobs')));
  entry record;
  roles text;
begin
  perform set_config('pg_evm.default_privileges', defaults::text, true);

  for entry in
    select * from jsonb_to_recordset(defaults) as saved (kind text, schema text, acl text)
  loop
    select concat_ws(', ', 'public', string_agg(distinct nullif(grantee, 0)::regrole::text, ', '))
    into roles
    from aclexplode(nullif(entry.acl, '{}')::aclitem[]);
    execute format('alter default privileges %s revoke all on %ss from %s',
      'in schema ' || entry.schema, entry.kind, roles);

    continue when entry.schema is not null;
    execute format('alter default privileges grant all on %ss to current_user %s',
      entry.kind, case when entry.kind in ('routine', 'type') then ', public' end);
  end loop;
end;
$$;
