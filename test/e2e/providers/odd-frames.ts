import { type Hex, pad, toHex, zeroAddress } from "viem";
import { quantity } from "../../support/block-source.ts";
import type { Indexer } from "../../support/indexer.ts";
import { type Json, RpcFailure, type RpcServer, type serveRpc } from "../../support/rpc-server.ts";
import {
  alice,
  type BuiltBlock,
  bob,
  carol,
  digest,
  miner,
  ScriptedChain,
  type TransactionScript,
} from "../../support/scripted-chain.ts";

const system = (number: number) => pad(toHex(number), { size: 20 });
const [bootloader, deployer, simulator] = [0x8001, 0x8006, 0x8009].map(system);
const [escrow, network] = [0xe5c, 0xfee].map(system);
const names: Json = { [zeroAddress]: "zero", [alice]: "alice", [bob]: "bob", [carol]: "carol" };
Object.assign(names, { [escrow]: "escrow", [network]: "network" });

const debug = ["debug_traceBlockByHash", "debug_traceBlockByNumber"];
export const call = (from: Hex, to: Hex, value: number, rest: Json = {}) => ({
  ...{ type: "CALL", from, to, value: quantity(value), gas: "0x0", gasUsed: "0x0", input: "0x" },
  ...rest,
});
const wrapped = (value: number, calls: Json[], rest: Json = {}) =>
  call(zeroAddress, bootloader, value, { calls, error: null, revertReason: null, ...rest });
const failure = () => {
  throw new RpcFailure(-32000, "method handler crashed");
};

type Case = {
  sent: TransactionScript[];
  /** Changes what the node says of block 1. */
  bend?: (built: BuiltBlock, node: RpcServer) => void;
  dialect?: "parity";
  chain?: Json;
  /** As "transaction: from to value". */
  transfers: string[];
};

export const three = [1n, 2n, 3n].map((value) => ({ value, calls: [{ to: carol, value }] }));
const threeMoves = [1, 2, 3].flatMap((n) => [
  `${n - 1}: alice bob ${n}`,
  `${n - 1}: bob carol ${n}`,
]);

function retryable({ block, receipts, geth }: BuiltBlock, status: string, calls: Json[]) {
  Object.assign(block.transactions[0], { type: "0x69", retryValue: "0x64" });
  receipts[0].status = status;
  geth[0].result.calls = calls;
}

function stateSync({ block, geth }: BuiltBlock, isListed: boolean) {
  const sender: Hex = `0x${"f".repeat(39)}e`;
  const result = call(sender, system(0x1001), 0, { calls: [call(bob, carol, 9)] });
  if (isListed) Object.assign(block.transactions[1], { from: zeroAddress, to: zeroAddress });
  geth[1] = { txHash: geth[1]?.txHash ?? digest("state sync"), result };
}

export const cases: Record<string, Case> = {
  every_position_zero: {
    sent: three,
    dialect: "parity",
    bend({ parity }) {
      for (const frame of parity) frame.transactionPosition = 0;
    },
    transfers: threeMoves,
  },
  reordered_and_repeated: {
    sent: three,
    bend: ({ geth }) => geth.reverse().push(geth[1]),
    transfers: threeMoves,
  },
  body_out_of_order: {
    sent: three,
    bend: ({ block }) => block.transactions.reverse(),
    transfers: threeMoves,
  },
  one_left_out: {
    sent: three,
    bend({ geth }, node) {
      const [{ result }] = geth.splice(1, 1);
      node.intercept("debug_traceTransaction", () => result);
    },
    transfers: threeMoves,
  },
  one_never_ran: {
    sent: three,
    chain: { receipts_optional: true },
    bend({ geth, receipts }, node) {
      geth.splice(1, 1);
      receipts.splice(1, 1);
      node.disable("debug_traceTransaction");
    },
    transfers: threeMoves.toSpliced(2, 2),
  },
  one_tracer_crashes: {
    sent: three,
    bend: (_, node) => node.intercept("trace_block", failure),
    transfers: threeMoves,
  },
  failure_in_the_receipt_only: {
    sent: three,
    dialect: "parity",
    bend: ({ receipts }) => Object.assign(receipts[1], { status: "0x0" }),
    transfers: threeMoves.toSpliced(2, 2),
  },
  zksync: {
    sent: [{ value: 100n }, { value: 5n, reverts: true }, { to: deployer, value: 7n }],
    bend({ geth, receipts }) {
      const fee = call(alice, bootloader, 100);
      const undone = call(bob, carol, 3, { revertReason: "no", calls: [call(carol, alice, 2)] });
      const pay = (to: Hex, value: number, calls: Json[]) =>
        call(bootloader, alice, 0, {
          calls: [call(alice, simulator, 0, { calls: [call(alice, to, value, { calls })] })],
        });
      geth[0].result = wrapped(100, [fee, pay(bob, 100, [undone, call(bob, carol, 100)])]);
      geth[1].result = wrapped(5, [fee, pay(bob, 5, [])], { revertReason: "no" });
      geth[2].result = wrapped(7, [pay(deployer, 7, [call(alice, carol, 7, { type: "create" })])]);
      receipts[2].contractAddress = carol;
      for (const entry of geth) delete entry.txHash;
    },
    transfers: ["0: alice bob 100", "0: bob carol 100", "2: alice carol 7"],
  },
  failed_retryable: {
    sent: [{ to: system(0x6e) }],
    bend: (built) =>
      retryable(built, "0x0", [
        call(zeroAddress, alice, 50),
        call(alice, network, 10),
        call(alice, carol, 0),
        call(alice, escrow, 100),
        call(network, alice, 10),
        call(alice, carol, 10),
      ]),
    transfers: [
      "0: zero alice 50",
      "0: alice network 10",
      "0: network alice 10",
      "0: alice carol 10",
    ],
  },
  invalid_frames: {
    sent: [{ to: system(0x6e) }],
    bend: (built) =>
      retryable(built, "0x1", [
        call(zeroAddress, alice, 100, { type: "INVALID" }),
        call(alice, escrow, 100, { type: "INVALID" }),
      ]),
    transfers: ["0: zero alice 100", "0: alice escrow 100"],
  },
  state_sync: {
    sent: [{ value: 1n }, {}],
    bend: (built) => stateSync(built, true),
    transfers: ["0: alice bob 1", "1: bob carol 9"],
  },
  unlisted_state_sync: {
    sent: [{ value: 1n }],
    bend: (built) => stateSync(built, false),
    transfers: ["0: alice bob 1", "1: bob carol 9"],
  },
  unknown_frame_in_a_failure: {
    sent: [{ value: 1n, calls: [{ value: 2n }] }],
    bend({ geth, receipts }) {
      geth[0].result.calls[0].type = "TELEPORT";
      receipts[0].status = "0x0";
    },
    transfers: [],
  },
};

let nextChainId = 880_000;

/** Adds a chain with no preset, whose block 1 is the case's. */
export async function addChain(
  indexer: Indexer,
  serve: typeof serveRpc,
  odd: Omit<Case, "transfers">,
) {
  const chain = new ScriptedChain({ chainId: nextChainId++ });
  chain.mine(...odd.sent);
  chain.mineEmpty(100);
  const node = await serve(chain);
  node.disable(...(odd.dialect ? debug : ["trace_block"]));
  node.intercept("eth_getBalance", () => "0x0");
  odd.bend?.(chain.at(1), node);
  await indexer.addChain(chain.chainId, node.url, odd.chain);
  return { chain, node, block: { chain_id: chain.chainId, from_block: 1, to_block: 1 } };
}

export async function transfersIn(indexer: Indexer, relation: string) {
  const rows = await indexer.rows(`select * from ${relation} order by tx_index, trace_address`);
  return rows.map(
    (row) => `${row.tx_index}: ${names[row.from_address]} ${names[row.to_address]} ${row.value}`,
  );
}

export const findings = async (indexer: Indexer) =>
  (
    await indexer.rows(`
      select distinct concat_ws(' ', kind, table_name) as found, chain_id
      from evm.chains, evm.validate(chain_id) order by chain_id, 1`)
  ).map(({ found }) => found);

/** bob is a contract with 1,000 wei, which the tracer shows as deleted. */
function showDeleted({ geth }: BuiltBlock, node: RpcServer, carolGets = 0) {
  const pre = {
    [alice]: { balance: "0x100000", nonce: 1 },
    [bob]: { balance: "0x3e8", nonce: 1, code: "0xff", storage: { [pad("0x01")]: pad("0x07") } },
  };
  const post = {
    [alice]: { balance: "0x10000", nonce: 2 },
    [miner]: { balance: "0x1" },
    ...(carolGets > 0 && { [carol]: { balance: quantity(carolGets) } }),
  };
  node.intercept("debug_traceBlockByHash", ({ params }, next) =>
    params[1].tracer === "callTracer"
      ? next()
      : [{ txHash: geth[0].txHash, result: { pre, post } }],
  );
}

const destruct = { type: "SELFDESTRUCT" as const, to: carol, value: 1000n };
export const deletions: Record<
  string,
  Omit<Case, "transfers"> & { left: string[]; debit: number }
> = {
  failed: {
    sent: [{ reverts: true, calls: [destruct] }],
    bend: showDeleted,
    left: [],
    debit: 0,
  },
  reverted_within: {
    sent: [{ value: 5n, calls: [{ to: bob, reverts: true, calls: [destruct] }] }],
    bend: showDeleted,
    left: ["balance"],
    debit: -5,
  },
  spared_by_cancun: {
    sent: [{ calls: [destruct] }],
    chain: { cancun_time: "2020-01-01" },
    bend: (built, node) => showDeleted(built, node, 1000),
    left: ["balance"],
    debit: 1000,
  },
  destroyed: {
    sent: [{ calls: [{ to: bob, reverts: true, calls: [destruct] }, destruct] }],
    bend: (built, node) => showDeleted(built, node, 1000),
    left: ["balance", "code", "nonce", "storage"],
    debit: 1000,
  },
};
