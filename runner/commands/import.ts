import process from "node:process";
import { verifyArchive } from "../archive/check.ts";
import { importArchive } from "../archive/import.ts";
import { connectNow } from "../database/connect.ts";
import { withSettings } from "../database/settings.ts";
import { install } from "../install/install.ts";
import { defineCommand } from "./command.ts";
import { limitYoungHeap } from "./heap.ts";
import { plural } from "./plural.ts";
import { userPath } from "./user-path.ts";

export const command = defineCommand({
  operands: ["DIR"],
  description: `Restores the chains, subscriptions and rows of an archive, all or nothing. It installs
pg-evm if needed, asks no node, and is safe to repeat.`,
  flags: {},
  async execute({ operands: [argument = ""], signal, log, database }) {
    const folder = userPath(argument);
    limitYoungHeap();
    const options = { folder, log, signal };
    const manifest = await verifyArchive(options);

    const { url, directUrl } = await database({ create: true });
    await install({ databaseUrl: directUrl ?? url, log });
    const sql = withSettings(await connectNow(url, { max: 1 }));
    try {
      const rows = await importArchive(sql, manifest, options);
      process.stdout.write(`Imported ${plural(rows, "row")} from ${folder}.\n`);
    } finally {
      await sql.end({ timeout: 0 });
    }
  },
});
