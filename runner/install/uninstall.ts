import { readSources } from "./sources.ts";
import { isInstalled } from "./state.ts";
import { changeSchema } from "./transaction.ts";

/** Drops pg-evm with its data, unless something of the users' would go too. False if absent. */
export function uninstall({ databaseUrl }: Readonly<{ databaseUrl: string }>): Promise<boolean> {
  return changeSchema({ databaseUrl }, readSources(), async (sql) => {
    if (!(await isInstalled((text) => sql.unsafe(text)))) return false;

    const rows = await sql.unsafe<{ description: string }[]>(
      "select description from evm_private.users_objects() order by description",
    );
    if (rows.length > 0) {
      const names = rows.map((row) => row.description).join("; ");
      throw new Error(
        `nothing was uninstalled, because these would be dropped too: ${names}. Drop them first.`,
      );
    }
    await sql.unsafe("select evm_private.lock_definitions()");
    await sql.unsafe("drop schema evm_decoded, evm, evm_private, evm_jobs cascade");
    return true;
  });
}
