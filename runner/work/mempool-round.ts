import { jsonb } from "../database/connect.ts";
import { toHex } from "../rpc/protocol/quantities.ts";
import { RpcError } from "../rpc/protocol/rpc-error.ts";
import type { Outcome } from "../rpc/protocol/types.ts";
import { FieldError } from "../stage/bad-reply-error.ts";
import { copyInto } from "../stage/copy.ts";
import { CopyWriter } from "../stage/copy-writer.ts";
import {
  addressBytes,
  fieldsOf,
  hashBytes,
  integer,
  isAbsent,
  listOf,
  optionalQuantity,
  writeHex,
  writeOptionalHex,
} from "../stage/fields.ts";
import { stageTransactions, transactionColumns } from "../stage/transactions.ts";
import type { Announced } from "./mempool-feed.ts";
import type { Chain, Runner } from "./runner.ts";
import { type Sighting, toSighting } from "./sightings.ts";

/** The part of evm_private.plan_mempool that the runner reads. All of it goes back to SQL. */
export type MempoolPlan = Readonly<{
  is_behind: boolean;
  blocks: readonly number[];
  checks: readonly string[];
}>;

/** `unread` are the announced hashes whose transactions the node failed to give. */
type Round = Readonly<{ problem: string | null; unread: readonly string[] }>;

/** Reads what the plan asks for, and lands it with what was announced. */
export async function workRound(
  { sql, log }: Runner,
  chain: Chain,
  plan: MempoolPlan,
  announced: Announced,
): Promise<Round> {
  const pending = new CopyWriter(transactionColumns);
  const mined = new CopyWriter(["block_number", "tx_hash", "from_address", "nonce"]);
  const [{ transactions, unknown, unread, failure }, { headers, problem }] = await Promise.all([
    readTransactions(chain, announced, plan.checks),
    readBodies(chain, plan.blocks, mined),
  ]);

  for (const transaction of transactions) {
    const size = pending.size;
    try {
      stagePending(pending, chain.id, transaction);
    } catch (error) {
      if (!(error instanceof FieldError)) throw error;
      pending.truncate(size);
      log("warn", "left out a pending transaction", { chain: chain.id, error: error.message });
    }
  }

  return sql.begin("isolation level read committed", async (tx) => {
    await tx`select evm_private.open_staging('{transactions,mined}')`.simple();
    await copyInto(tx, "pg_temp.staged_transactions", pending);
    await copyInto(tx, "pg_temp.staged_mined", mined);
    const [row] = await tx<[{ problem: string | null }]>`
      select evm_private.land_mempool(
        ${jsonb(tx, plan)}, ${jsonb(tx, headers)}, ${unknown}::text[]
      ) as problem
    `;
    return { problem: row.problem ?? problem ?? failure, unread };
  });
}

/** Asks the endpoint that announces them, since another's mempool may lack them. */
async function readTransactions(
  { client, signal }: Chain,
  { items, endpoint }: Announced,
  checks: readonly string[],
) {
  const hashes = [...new Set([...checks, ...items.filter((item) => typeof item === "string")])];
  const outcomes = await client.call(
    hashes.map((hash) => ({ method: "eth_getTransactionByHash", params: [hash], nullable: true })),
    { signal, endpoint },
  );
  const answers = outcomes.map((outcome) => (outcome.ok ? outcome.result : undefined));
  const unread = hashes.filter((_, index) => index >= checks.length && !outcomes[index]?.ok);
  const failed = outcomes.slice(checks.length).find((outcome) => !outcome.ok);
  return {
    unread,
    failure: failed ? `cannot read an announced transaction: ${failed.failure.message}` : null,
    transactions: [...items.filter((item) => typeof item !== "string"), ...answers].filter(Boolean),
    unknown: checks.filter((_, index) => answers[index] === null),
  };
}

/** Its row has the block that the node says mined it, or -1. */
function stagePending(out: CopyWriter, chainId: bigint, reply: unknown): void {
  const { blockNumber, blockHash: _, ...fields } = fieldsOf(reply, "transaction");
  const number = isAbsent(blockNumber) ? -1 : integer(blockNumber, "transaction.blockNumber");
  stageTransactions(out, { chainId, number, hash: "0x00", timestamp: 0 }, [fields]);
}

/** A block that fails is asked for again in the next round, and holds up no announcement. */
async function readBodies({ client, signal }: Chain, blocks: readonly number[], out: CopyWriter) {
  const outcomes = await client.call(
    blocks.map((block) => ({
      method: "eth_getBlockByNumber",
      params: [toHex(block), true],
      block: BigInt(block),
    })),
    { signal },
  );
  const headers: Sighting[] = [];
  let problem: string | null = null;
  for (const [index, block] of blocks.entries()) {
    const size = out.size;
    try {
      headers.push(stageBody(out, block, outcomes[index] as Outcome));
    } catch (error) {
      if (!(error instanceof FieldError || error instanceof RpcError)) throw error;
      out.truncate(size);
      problem ??= `cannot search block ${block} for mined transactions: ${error.message}`;
    }
  }
  return { headers, problem };
}

function stageBody(out: CopyWriter, block: number, outcome: Outcome): Sighting {
  if (!outcome.ok && outcome.failure.kind !== "skipped_height") throw new RpcError(outcome.failure);
  const seen = toSighting(block, outcome);
  if (!outcome.ok || !("hash" in seen)) return seen;

  for (const listed of listOf(fieldsOf(outcome.result, "block").transactions, "transactions")) {
    const { hash, from, nonce } = fieldsOf(listed, "transaction");
    out.row();
    out.int8(block);
    writeHex(out, hash, "transaction.hash", hashBytes);
    writeOptionalHex(out, from, "transaction.from", addressBytes);
    out.numeric(optionalQuantity(nonce, "transaction.nonce"));
  }
  return seen;
}
