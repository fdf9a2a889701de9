import fs from "node:fs";
import { gunzipSync } from "node:zlib";
import { answerFromBlocks, type BlockSource, resolveBlock } from "./block-source.ts";
import { lacksShared, sharedPath } from "./requirements.ts";
import { type Json, type RpcCall, type RpcNode, unsupported } from "./rpc-server.ts";

export type CorpusCase = {
  name: string;
  chain_id: number;
  blocks: number[];
  methods: string[];
  complete: boolean;
  counts: { transactions: number; receipts: number; logs: number; traces: number };
};
export type Recording = RpcCall & { result: Json };

/** For `test.skipIf(lacksCorpus())`. */
export const lacksCorpus = () => lacksShared("corpus");

export function readCase(name: string): CorpusCase {
  return { name, ...JSON.parse(readText(sharedPath("corpus", name, "case.json"))) };
}

/** The cases that recorded all of these methods; none where there is no corpus. */
export function corpusCases(...methods: string[]): CorpusCase[] {
  if (!fs.existsSync(sharedPath("corpus"))) return [];
  return fs
    .readdirSync(sharedPath("corpus"))
    .filter((name) => fs.existsSync(sharedPath("corpus", name, "case.json")))
    .map(readCase)
    .filter((found) => methods.every((method) => found.methods.includes(method)));
}

export function readRecordings(name: string): Recording[] {
  return jsonLines(readText(sharedPath("corpus", name, "rpc.jsonl.gz")));
}

/** The results of one method, in the order of the file. */
export function recorded(name: string, method: string): Json[] {
  return readRecordings(name)
    .filter((recording) => recording.method === method)
    .map((recording) => recording.result);
}

/**
 * The first file of a case's expected/ whose name matches: rows for .jsonl, a value for .json and
 * text otherwise. Integers too big for a number come as strings.
 */
export function readExpected(name: string, pattern: RegExp): Json | undefined {
  const folder = sharedPath("corpus", name, "expected");
  const file = fs.existsSync(folder) && fs.readdirSync(folder).find((f) => pattern.test(f));
  if (!file) return undefined;
  const text = readText(sharedPath("corpus", name, "expected", file));
  if (!file.includes(".json")) return text;
  const exact = text.replace(/(": ?)(\d{16,})(?=\s*[,}])/g, '$1"$2"');
  return file.includes(".jsonl") ? jsonLines(exact) : JSON.parse(exact);
}

/**
 * A node that replays cases of one chain. Its head is their last block, other blocks are null, and
 * it has no finalized block unless asked to. Methods that they lack are unsupported.
 */
export function corpusNode(
  names: string | string[],
  options: { chainId?: number; finalized?: boolean } = {},
): RpcNode {
  const cases = [names].flat().map(readCase);
  const recordings = cases.flatMap(({ name }) => readRecordings(name));
  const heights = cases.flatMap(({ blocks }) => blocks).sort((a, b) => a - b);
  const head = Math.max(...heights);
  const result = (method: string, number?: number) =>
    recordings.find((found) => found.method === method && Number(found.params[0]) === number)
      ?.result ?? null;

  const source: BlockSource = {
    chainId: options.chainId ?? cases[0].chain_id,
    head,
    finalized: options.finalized ? head : null,
    block: (number) => result("eth_getBlockByNumber", number),
    receipts: (number) => result("eth_getBlockReceipts", number),
    numberOf: (hash) => heights.find((number) => source.block(number)?.hash === hash),
    busyBlocks: () => heights,
  };

  return {
    answer(call) {
      const method = call.method.replace(
        /^(debug_traceBlockBy|eth_getUncleByBlock)Hash/,
        "$1Number",
      );
      const alike = recordings.filter(
        (found) => found.method === method && variant(found) === variant({ ...call, method }),
      );
      const needsReceipts = /^eth_get(Logs|BlockReceipts|TransactionReceipt)$/.test(method);
      if (needsReceipts && !cases.some(({ methods }) => methods.includes("eth_getBlockReceipts"))) {
        throw unsupported(method);
      }
      if (!alike.length || method.startsWith("eth_getBlock")) return answerFromBlocks(source, call);

      const number = resolveBlock(source, call.params[0]);
      return alike.find(
        ({ params }) =>
          (params[0] === call.params[0] || Number(params[0]) === number) &&
          (!method.startsWith("eth_getUncle") || Number(params[1]) === Number(call.params[1])),
      )?.result;
    },
  };
}

/** What tells two recordings of one method and block apart, timeouts and such aside. */
function variant({ method, params }: RpcCall) {
  if (method.startsWith("debug_")) return params[1]?.tracer;
  return method.startsWith("trace_replay") ? String(params[1]) : undefined;
}

function readText(file: string) {
  const bytes = fs.readFileSync(file);
  return (file.endsWith(".gz") ? gunzipSync(bytes) : bytes).toString();
}

function jsonLines(text: string): Json[] {
  return text
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));
}
