import process from "node:process";
import { setImmediate as turn } from "node:timers/promises";
import { withSettings } from "../database/settings.ts";
import { defineCommand, startBlock, UsageError } from "./command.ts";
import { excerpt } from "./excerpt.ts";
import { explainOldSchema, openSession } from "./session.ts";
import { readArgument } from "./text-file.ts";
import { type ListFile, parseList } from "./watch/list-file.ts";
import { addMembers, findList, headOf, type Watchlist } from "./watch/members.ts";

export const command = defineCommand({
  operands: ["LIST", "FILE"],
  description: `Adds the addresses in a text or CSV file to a watchlist, all or none. It finds their
column, and passes over a title, a header and addresses that the list has. FILE may be -.`,
  flags: {
    column: { value: "NAME", help: "The addresses' column, by its header or its number from 1" },
    "from-block": { value: "N", help: "The new addresses' first block, or head" },
  },
  async execute({ flags, operands: [written = "", argument = ""], signal, log, database }) {
    if (written.trim() === "") throw new UsageError("LIST is empty");
    const start = startBlock(flags["from-block"]);
    async function report(message: string): Promise<void> {
      log("info", message);
      // A signal is only heard between two turns of the event loop.
      await turn();
      signal.throwIfAborted();
    }

    const { name, text } = await readArgument(argument, { anyCodePage: true, mostMegabytes: 256 });
    const file = await parseList(text, name, {
      column: flags.column,
      onProgress: (lines) => report(`checked ${grouped(lines)} lines`),
    }).catch((error: Error) => {
      throw new Error(`${error.message} Nothing was loaded.`, { cause: error });
    });

    const sql = withSettings(await openSession({ database, log }));
    try {
      const list = await findList(sql, written).catch(explainOldSchema);
      const { addresses } = file;
      const outcome = await addMembers(sql, {
        list: list.name,
        addresses,
        fromBlock: start === "head" ? await headOf(sql, list.name) : start,
        signal,
        onProgress: (done) =>
          report(`sent ${grouped(done)} of ${grouped(addresses.length)} addresses`),
      });
      process.stdout.write(summary(list, file, outcome));
    } finally {
      await sql.end({ timeout: 0 });
    }
  },
});

function summary(
  list: Watchlist,
  { addresses, header, duplicates, skipped }: ListFile,
  { added, later }: Readonly<{ added: number; later: number }>,
): string {
  const present = addresses.length - added;
  const more = skipped.length > 10 ? ` and ${grouped(skipped.length - 10)} more` : "";
  const column = header ? ` from the column ${excerpt(header)}` : "";
  const lines = [
    `Added ${grouped(added)} ${added === 1 ? "address" : "addresses"} to ${excerpt(list.name)}${column}.`,
    present > 0 && `Already on the list: ${grouped(present)}.`,
    later > 0 &&
      `Of those, starting at a later block: ${grouped(later)}. For their earlier history, update from_block in evm.watchlist_addresses.`,
    duplicates > 0 && `Repeated in the file: ${grouped(duplicates)}.`,
    skipped.length > 0 &&
      `Skipped as a title, a comment or a row without an address: line ${skipped.slice(0, 10).join(", ")}${more}.`,
    !list.isWatched && "No subscription has this watchlist yet, so nothing is indexed for it.",
  ];
  return `${lines.filter(Boolean).join("\n")}\n`;
}

function grouped(count: number): string {
  return count.toLocaleString("en-US");
}
