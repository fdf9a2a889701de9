import process from "node:process";
import { connectNow } from "../database/connect.ts";
import { install } from "../install/install.ts";
import { readSources } from "../install/sources.ts";
import { assertNotNewer, type Installation, readInstallation } from "../install/state.ts";
import { defineCommand, UsageError } from "./command.ts";

export const command = defineCommand({
  description: `Installs pg-evm, or upgrades it, in one transaction. It needs a role that owns the
database, and no superuser. It is safe to repeat.`,
  flags: {
    print: { help: "Write the SQL of a new installation instead, using no database" },
    upgrade: { help: "With --print: write the SQL that upgrades this database" },
  },
  async execute({ flags, log, database }) {
    if (flags.upgrade && !flags.print) throw new UsageError("--upgrade goes with --print");
    const sources = readSources();

    if (flags.print) {
      const installed = flags.upgrade ? await installationAt((await database()).url) : undefined;
      if (installed) assertNotNewer(installed, sources);
      const { installScript } = await import("../install/script.ts");
      process.stdout.write(await installScript(sources, installed));
      return;
    }

    const { url, directUrl } = await database({ create: true });
    const messages = {
      installed: `Installed pg-evm ${sources.version}.`,
      upgraded: `Upgraded to pg-evm ${sources.version}.`,
      unchanged: `pg-evm ${sources.version} is already installed.`,
    };
    const outcome = await install({ databaseUrl: directUrl ?? url, log }, sources);
    process.stdout.write(`${messages[outcome]}\n`);
  },
});

async function installationAt(url: string): Promise<Installation | undefined> {
  const sql = await connectNow(url, { max: 1 });
  return readInstallation((text) => sql.unsafe(text)).finally(() => sql.end());
}
