import { escapeLiteral } from "pg";
import { jobsSchemaSql, jobsSchemaVersion } from "./jobs-schema.ts";
import type { Sources } from "./sources.ts";
import type { Installation } from "./state.ts";

/** The table that node-pg-migrate makes for itself, and expects in later upgrades. */
const migrationsTable = `create schema if not exists evm_private;
create table evm_private.migrations (
  id serial primary key,
  name varchar(255) not null,
  run_on timestamp not null
);`;

/** What `install` does, as plain SQL: to a database without pg-evm, or to one like `installed`. */
export async function installScript(sources: Sources, installed?: Installation): Promise<string> {
  const needsJobs = !installed || installed.jobsVersion < jobsSchemaVersion();
  const pending = sources.migrations.filter(({ name }) => !installed?.migrations.includes(name));
  const version = escapeLiteral(sources.version);

  const parts = [
    `-- pg-evm ${sources.version}${installed ? `, over ${installed.version}` : ""}. Load it as the owner of the database.`,
    "begin;",
    "set local client_encoding = 'UTF8';",
    sources.preflight.text,
    sources.opening.text,
    ...(installed ? [expect(installed), "select evm_private.begin_upgrade();"] : [migrationsTable]),
    needsJobs ? `-- pg-boss\n${await jobsSchemaSql(installed?.jobsVersion)}` : "",
    ...pending.flatMap(({ path, text, name }) => [
      `-- ${path}\n${text}`,
      `insert into evm_private.migrations (name, run_on) values (${escapeLiteral(name)}, now());`,
    ]),
    ...sources.definitions.map(({ path, text }) => `-- ${path}\n${text}`),
    `select evm_private.record_installation(${version}, ${escapeLiteral(sources.checksum)});`,
    "commit;",
  ];
  return `${parts
    .map((part) => part.trim())
    .filter(Boolean)
    .join("\n\n")}\n`;
}

/** An upgrade script skips migrations, so it must not run on any other starting point. */
function expect(installed: Installation): string {
  return `do $$ begin
  if (select checksum from evm_private.installation) <> ${escapeLiteral(installed.checksum)} then
    raise exception 'this upgrade was printed for another version of pg-evm than the one installed'
      using hint = 'Print it again, against this database.';
  end if;
end $$;`;
}
