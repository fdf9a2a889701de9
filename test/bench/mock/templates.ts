// A template is a block without a place in the chain: no number, time or hashes.

import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { cycle, memoize, sharedPath } from "../shared.ts";
import { quantity } from "./identity.ts";

type Fields = Record<string, unknown>;

export type LogContent = { address: string; topics: string[]; data: string };
export type Log = LogContent & { logIndex: number; transactionIndex: number };

export type Frame = {
  type: string;
  from: string;
  to?: string;
  value?: string;
  input?: string;
  error?: string;
  calls?: Frame[];
};

export type Transaction = {
  index: number;
  body: Fields & { from: string; nonce: string; value: string };
  receipt: Fields & {
    status: string;
    gasUsed: string;
    effectiveGasPrice: string;
    blobGasUsed?: string | null;
    blobGasPrice?: string | null;
  };
  logs: Log[];
  trace: Frame;
  stateDiff: unknown;
};

export type Template = {
  header: Fields & {
    miner: string;
    baseFeePerGas: string;
    withdrawals?: { address: string; amount: string }[];
  };
  transactions: Transaction[];
  logs: Log[];
};

type Draft = Omit<Transaction, "index" | "logs"> & { logs: LogContent[] };

/** Numbers the transactions and logs of a block. */
export function assemble(header: Template["header"], drafts: readonly Draft[]): Template {
  let logIndex = 0;
  const transactions = drafts.map((draft, index) => ({
    ...draft,
    index,
    logs: draft.logs.map(({ address, topics, data }) => ({
      address,
      topics,
      data,
      logIndex: logIndex++,
      transactionIndex: index,
    })),
  }));
  return { header, transactions, logs: transactions.flatMap(({ logs }) => logs) };
}

const recordedCalls = memoize((name: string) =>
  gunzipSync(readFileSync(sharedPath("corpus", name, "rpc.jsonl.gz")))
    .toString()
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line)),
);

const recorded = (name: string, method: string) =>
  recordedCalls(name).find((call) => call.method === method).result;

const readTemplate = memoize((name: string): Template => {
  const { transactions, ...header } = recorded(name, "eth_getBlockByNumber");
  const receipts = recorded(name, "eth_getBlockReceipts");
  const traces = recorded(name, "debug_traceBlockByNumber");
  // No recording has state diffs beside everything else, so another block lends its own. They
  // are of a realistic size, but do not describe these transactions.
  const stateDiffs: { result: unknown }[] = recorded(
    "mainnet-17073191",
    "debug_traceBlockByNumber",
  );
  return assemble(
    header,
    transactions.map((body: Transaction["body"], index: number) => ({
      body,
      receipt: receipts[index],
      logs: receipts[index].logs,
      trace: traces[index].result,
      stateDiff: cycle(stateDiffs, index).result,
    })),
  );
});

const typicalCase = "mainnet-17053184";

/** The recorded proof-of-stake mainnet blocks that have a body, receipts and call traces. */
export const mainnetTemplates = (): Template[] =>
  ["mainnet-15753009", "mainnet-17034873", typicalCase, "mainnet-22119617"].map(readTemplate);

/** A block of made-up logs and inner calls, in copies of one recorded transaction. */
export function madeUpTemplate(contents: { logs?: LogContent[]; calls?: Frame[] }[]): Template {
  const { header, transactions } = readTemplate(typicalCase);
  const model = cycle(transactions, 0);
  const gasOf = (count: number): string => quantity(Number(model.receipt.gasUsed) * count);
  return assemble(
    { ...header, gasUsed: gasOf(contents.length), withdrawals: [] },
    contents.map(({ logs = [], calls }, index) => ({
      ...model,
      receipt: { ...model.receipt, cumulativeGasUsed: gasOf(index + 1) },
      trace: { ...model.trace, calls },
      logs,
    })),
  );
}
