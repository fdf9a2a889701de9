import { randomBytes } from "node:crypto";
import { execute } from "./server.ts";

/** Makes roles that can log in. Roles belong to the server, so their names are random. */
export async function createRoles(url: string, ...purposes: string[]) {
  const roles = purposes.map((purpose) => `${purpose}_${randomBytes(4).toString("hex")}`);
  await execute(url, roles.map((role) => `create role ${role} login`).join(";"));
  return roles;
}

/** Every privilege on everything in our schemas, with Postgres's implied ones spelled out. */
export async function listPrivileges(url: string): Promise<string[]> {
  const rows = await execute(
    url,
    `select concat_ws(' ', grantee::regrole, privilege_type, name, nullif(is_grantable, false)) as line
     from (
       select oid, nspname::text, coalesce(nspacl, acldefault('n', nspowner)) from pg_namespace
       union all
       select relnamespace, oid::regclass::text,
              coalesce(relacl, acldefault((case relkind when 'S' then 's' else 'r' end)::"char", relowner))
       from pg_class where relkind in ('r', 'p', 'v', 'S')
       union all
       select pronamespace, oid::regprocedure::text, coalesce(proacl, acldefault('f', proowner))
       from pg_proc
       union all
       select typnamespace, 'type ' || oid::regtype, coalesce(typacl, acldefault('T', typowner))
       from pg_type where typtype in ('c', 'e', 'd')
       union all
       select 'evm'::regnamespace, attname, attacl from pg_attribute
       where attrelid = 'evm.endpoints'::regclass
     ) as object (namespace, name, acl), aclexplode(acl)
     where namespace::regnamespace::text like 'evm%'`,
  );
  return rows.map(({ line }) => line).sort();
}

export async function listDefaults(url: string) {
  const query = `select defaclnamespace::regnamespace::text, defaclobjtype, defaclacl::text
                 from pg_default_acl order by 1, 2`;
  return [...(await execute(url, query))];
}

/** Default privileges that give a role, and PUBLIC, all that there is. */
export const wideDefaults = (role: string) =>
  ["tables", "sequences", "functions", "types", "schemas"]
    .map((kind) => `alter default privileges grant all on ${kind} to ${role} with grant option;`)
    .concat("alter default privileges grant all on tables to public;")
    .join("");
