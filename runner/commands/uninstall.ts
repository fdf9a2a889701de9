import process from "node:process";
import { connectNow } from "../database/connect.ts";
import { uninstall } from "../install/uninstall.ts";
import { defineCommand } from "./command.ts";

export const command = defineCommand({
  description: `Drops pg-evm's schemas, with all indexed data. It refuses, and names them, while any
of your own objects would be dropped too.`,
  flags: {},
  async execute({ database }) {
    const { url, directUrl = url } = await database();
    await (await connectNow(directUrl)).end();
    const removed = await uninstall({ databaseUrl: directUrl });
    process.stdout.write(removed ? "Uninstalled pg-evm.\n" : "pg-evm is not installed.\n");
  },
});
