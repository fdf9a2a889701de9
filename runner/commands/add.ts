import process from "node:process";
import type { Sql } from "../database/connect.ts";
import type { DatabaseError } from "../database/errors.ts";
import { withSettings } from "../database/settings.ts";
import { type Nodes, openNodes } from "../rpc/client/nodes.ts";
import { RpcError } from "../rpc/protocol/rpc-error.ts";
import { findAbi } from "./add/abi.ts";
import { type Chain, findChain, listChains } from "./add/chain.ts";
import { findDeployment } from "./add/deployment.ts";
import { type Node, openNode } from "./add/node.ts";
import { openServices, type Sources } from "./add/sources.ts";
import { insertStatement } from "./add/statement.ts";
import { addressProblem, digitsOf } from "./address.ts";
import { defineCommand, rpcUrl, startBlock, UsageError } from "./command.ts";
import { excerpt } from "./excerpt.ts";
import { explainOldSchema, openSession } from "./session.ts";
import { readArgument } from "./text-file.ts";

export const command = defineCommand({
  operands: ["NAME", "ADDRESS..."],
  description: `Subscribes to the events of contracts, and prints the INSERT that it ran. It finds their
ABI on Sourcify or Etherscan, follows proxies, and starts at the block of deployment.`,
  flags: {
    chain: { value: "CHAIN", help: "An id or a name. Needed if evm.chains has several" },
    rpc: { value: "URL", help: "First add this endpoint, and use its chain" },
    abi: { value: "FILE", help: "Take the ABI from this file" },
    event: { value: "NAME", multiple: true, help: "Index only this event" },
    "from-block": { value: "N", help: "Start at this block, or at the head" },
    print: { help: "Only print the INSERT" },
  },
  async execute({ flags, operands: [written = "", ...rest], signal, log, database }) {
    const name = subscriptionName(written);
    const addresses = contractAddresses(rest);
    const start = startBlock(flags["from-block"]);
    // A signature has commas of its own.
    const events = flags.event?.flatMap((list) => (list.includes("(") ? list : list.split(",")));
    const url = flags.rpc && rpcUrl(flags.rpc);
    if (url && flags.print) throw new UsageError("--rpc adds an endpoint, which --print must not");
    const file = flags.abi && (await readArgument(flags.abi, { mostMegabytes: 32 })).text;

    const sql = withSettings(await openSession({ database, log }));
    const nodes = openNodes({ sql, env: process.env, log: () => {}, isVisitor: true });
    let hasNodes = false;
    try {
      if (!flags.print) await assertUnused(sql, name);
      // Before any request, so that a bad file fails at once.
      const given = file === undefined ? undefined : await abiOfEvents(sql, file, events);
      const chain = await chooseChain(sql, nodes, flags.chain, url);
      if (!chain.isListed && !flags.print) {
        throw new Error(
          `chain ${chain.id} is not in evm.chains. Add it and a node with --rpc URL.`,
        );
      }

      let node: Promise<Node | string> | undefined;
      const sources: Sources = {
        chainId: chain.id,
        services: openServices({ chainId: chain.id, env: process.env, signal }),
        node: () => (node ??= connectNode()),
        log,
        signal,
      };
      async function connectNode(): Promise<Node | string> {
        try {
          await nodes.sync();
          hasNodes = true;
          return await openNode(nodes.chain(chain.id), signal);
        } catch (error) {
          if (error instanceof RpcError) return `no node answers (${error.message})`;
          if ((error as DatabaseError).code === "42501")
            return "this role may not use the endpoints";
          throw error;
        }
      }

      if (!given || start === undefined) await checkCode(sources, addresses, start === undefined);
      const abi =
        given ??
        (await abiOfEvents(sql, await findAbi(sources, addresses, Boolean(events)), events));
      const fromBlock =
        start === "head"
          ? undefined
          : (start ?? (await findDeployment(sources, addresses, !given)));
      const statement = insertStatement({ name, chainId: chain.id, addresses, fromBlock, abi });

      const tables = flags.print ? undefined : await subscribe(sql, statement, signal);
      process.stdout.write(statement);
      if (!tables) return;
      log("info", `added ${name}, whose rows go to ${tables.join(", ")}`);
      log("info", await nextStep(sql, chain.id));
    } finally {
      if (hasNodes || url) await nodes.close();
      await sql.end({ timeout: 0 });
    }
  },
});

function subscriptionName(written: string): string {
  const name = written.trim().toLowerCase();
  if (/^[a-z_][a-z\d_]{0,62}$/.test(name)) return name;
  if (name.startsWith("0x")) throw new UsageError("give a NAME, such as usdc, before the address");
  throw new UsageError(
    `NAME takes up to 63 letters, digits and underscores, and no digit first, not ${excerpt(written)}`,
  );
}

function contractAddresses(operands: readonly string[]): string[] {
  const written = operands.flatMap((list) => list.match(/[^\s,\p{Cf}]+/gu) ?? []);
  if (written.length === 0) throw new UsageError("ADDRESS is empty");
  for (const address of written) {
    const problem = addressProblem(address);
    if (problem) throw new UsageError(`the address ${excerpt(address)} ${problem}`);
  }
  return [...new Set(written.map((address) => `0x${digitsOf(address)}`))];
}

async function assertUnused(sql: Sql, name: string): Promise<void> {
  const taken = await sql`select from evm.subscriptions where name = ${name}`;
  if (taken.length === 0) return;
  throw new Error(
    `subscription ${name} exists already. Choose another name, or update its row in evm.subscriptions.`,
  );
}

async function abiOfEvents(sql: Sql, abi: string, events?: readonly string[]): Promise<string> {
  const [{ chosen }] = await sql<[{ chosen: string }]>`
    select evm_private.abi_of_events(${abi}, ${events ?? null}::text[]) as chosen
  `.catch(explainOldSchema);
  return chosen;
}

async function chooseChain(sql: Sql, nodes: Nodes, written?: string, url?: string): Promise<Chain> {
  if (!url) return findChain(await listChains(sql), written);
  const named = written === undefined ? undefined : await findChain(await listChains(sql), written);
  const id = await nodes.addEndpoint(url);
  if (!named || named.id === id) return { id, isListed: true };
  throw new Error(
    `--rpc is a node of chain ${id}, and was added for it, but --chain is ${named.id}`,
  );
}

/** The commonest cause of an address without code is the wrong chain. */
async function checkCode(sources: Sources, addresses: readonly string[], needsCode: boolean) {
  const node = await sources.node();
  if (typeof node === "string") return sources.log("warn", `only the services are asked: ${node}`);
  for (const address of addresses) {
    if ((await node.code(address)) !== "0x") continue;
    const problem = `${address} has no code on chain ${sources.chainId}, at block ${node.head}`;
    if (!needsCode) sources.log("warn", problem);
    else
      throw new Error(
        `${problem}. Check the address and the chain. For a contract that is gone or yet to come, give --from-block.`,
      );
  }
}

async function subscribe(sql: Sql, statement: string, signal: AbortSignal): Promise<string[]> {
  // The catalog, because a manager may not read which tables are whose.
  const tables = async () => {
    const rows = await sql<{ name: string }[]>`
      select oid::regclass::text as name from pg_class
      where relnamespace = 'evm_decoded'::regnamespace and relkind in ('r', 'p')
        and not relispartition
      order by oid
    `;
    return rows.map(({ name }) => name);
  };
  const before = new Set(await tables());
  await sql.unsafe(statement).signal(signal);
  return (await tables()).filter((name) => !before.has(name));
}

async function nextStep(sql: Sql, chainId: bigint): Promise<string> {
  const runners = await sql`
    select from evm.runners where chains is null or ${String(chainId)}::bigint = any (chains)
  `;
  return runners.length > 0
    ? '"pg-evm status" shows its progress'
    : 'start "pg-evm run" to index it';
}
