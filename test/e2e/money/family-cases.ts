import {
  concat,
  type Hex,
  pad,
  toEventSelector,
  toFunctionSelector,
  toHex,
  zeroAddress,
  zeroHash,
} from "viem";
import { quantity } from "../../support/block-source.ts";
import type { Indexer } from "../../support/indexer.ts";
import type { Json, RpcServer, serveRpc } from "../../support/rpc-server.ts";
import {
  alice,
  type BuiltBlock,
  bob,
  carol,
  digest,
  miner,
  ScriptedChain,
  type TransactionScript,
  transferLog,
} from "../../support/scripted-chain.ts";
import { call } from "../providers/odd-frames.ts";

// Each expected figure follows from the source that the chain's file in sql/ names. Unless a case
// says otherwise, a transaction uses 21,000 gas at a base fee of 7 and a tip of 2.
export const [base, tip] = [147_000, 42_000];
export const fee = base + tip;

export const system = (number: number) => pad(toHex(number), { size: 20 });
const word = (value: number | bigint) => toHex(value, { size: 32 });
const event = (address: Hex, signature: string, parties: Hex[], ...values: number[]) => ({
  address,
  topics: [toEventSelector(signature), ...parties.map((party) => pad(party))],
  data: concat(values.map(word)),
});

export type Case = {
  chainId: number;
  /** For a chain that has no preset. */
  family?: string;
  block?: number;
  sent: TransactionScript[];
  withdrawals?: { address: Hex; gwei: bigint }[];
  bend?: (built: BuiltBlock, node: RpcServer) => void;
  dialect?: "parity";
  /** The net change of every account. */
  net?: Record<string, number>;
};

const bor = system(0x1010);
const borEvent = (name: string, token: Hex, from: Hex, to: Hex, value: number) =>
  event(bor, `${name}(address,address,address${",uint256".repeat(5)})`, [token, from, to], value);
const stateSync = (block: number, type: string, isTraced: boolean, burner: Hex): Case => ({
  chainId: 137,
  block,
  sent: [
    { logs: [borEvent("LogFeeTransfer", bor, alice, carol, tip)] },
    {
      from: zeroAddress,
      to: zeroAddress,
      gasUsed: 0,
      logs: [
        borEvent("LogTransfer", bor, bor, bob, 50),
        borEvent("LogTransfer", bor, bob, carol, 8),
        borEvent("LogTransfer", system(0x70c), bob, carol, 8),
      ],
    },
  ],
  bend({ block, geth }) {
    block.miner = zeroAddress;
    block.transactions[1].type = type;
    const calls = [call(bor, bob, 50), call(bob, carol, 8)];
    geth[1].result = call(`0x${"f".repeat(39)}e`, system(0x1001), 0, { calls });
    if (!isTraced) geth.pop();
  },
  net: { [alice]: -fee, [burner]: base, [carol]: tip + 8, [bor]: -50, [bob]: 42 },
});

const [network, escrow, arbSys] = [0xfee, 0xe5c, 0x64].map(system);
const pool = "0xa4b00000000000000000000000000000000000f6";
const paid = (purpose: string, from: Hex | null, to: Hex | null, value: number) => ({
  ...{ purpose, from, to },
  value: quantity(value),
});
const gas = {
  beforeEVMTransfers: [paid("feePayment", alice, null, 1000)],
  afterEVMTransfers: [
    paid("gasRefund", null, alice, 300),
    paid("feeCollection", null, network, 600),
    paid("feeCollection", null, pool, 100),
  ],
};
const gasNet = { [alice]: -700, [network]: 600, [pool]: 100 };
let nextChainId = 770_000;
const arbitrum = (sent: TransactionScript, type: string, root: Json, net: Json, status?: Hex) => ({
  chainId: nextChainId++,
  family: "arbitrum",
  sent: [sent],
  bend({ block, geth, receipts }: BuiltBlock) {
    Object.assign(block.transactions[0], { type, retryValue: "0x64" });
    Object.assign(geth[0].result, { beforeEVMTransfers: [], afterEVMTransfers: [] }, root);
    receipts[0].status = status ?? receipts[0].status;
  },
  net,
});
const ownHeir = { value: 5n, calls: [{ type: "SELFDESTRUCT" as const, to: bob, value: 5n }] };
const managed = (name: string, value: number, reverts = false) => ({
  ...{ to: system(0x73), reverts },
  input: concat([toFunctionSelector(`${name}NativeToken(uint256)`), word(value)]),
});
function managing(arbosVersion: number, net: Json): Case {
  const calls = [managed("mint", 9), managed("burn", 2), managed("mint", 100, true)];
  const odd = arbitrum({ calls }, "0x2", gas, { ...gasNet, ...net });
  return {
    ...odd,
    bend(built) {
      odd.bend(built);
      built.block.mixHash = concat([u64(77), u64(77), u64(arbosVersion), u64(0)]);
    },
  };
}

const rewards = "0x481c034c6d9441db23ea48de68bcae812c5d39ba";
const collector = "0x6bbe78ee9e474842dbd4ab4987b3cefe88426a92";
const queued = (by: Hex, to: Hex, value: number) =>
  event(by, "AddedReceiver(uint256,address,address)", [to, bob], value);
const bridged = {
  chainId: 100,
  block: 30_000_000,
  sent: [{ logs: [queued(rewards, carol, 9), queued(rewards, carol, 1), queued(bob, bob, 5)] }],
  net: { [alice]: -fee, [miner]: tip, [collector]: base, [carol]: 10 },
};
function withBlobs({ block, receipts }: BuiltBlock) {
  block.transactions[0].type = "0x3";
  Object.assign(receipts[0], { blobGasUsed: "0x5", blobGasPrice: "0x2" });
}

export const [coin, bootloader, holder] = [0x800a, 0x8001, 0x10011].map(system);
const moved = (from: Hex, to: Hex, value: number) => transferLog(value, { token: coin, from, to });
const withdrawn = (value: number) =>
  event(coin, "Withdrawal(address,address,uint256)", [alice, carol], value);

const avax = "0x21e67317cbc4be2aeb00677ad6462778a8f52274b9d605df2591b23027a87dff";
const u32 = (value: number) => toHex(value, { size: 4 });
const u64 = (value: number) => toHex(value, { size: 8 });
const list = (...items: Hex[][]) => concat([u32(items.length), ...items.flat()]);
const signed = list([u32(9), list([pad("0x", { size: 65 })], [pad("0x", { size: 65 })])]);
const atomic = (type: number, ...lists: Hex[]) =>
  concat([u32(type), u32(1), digest("C"), digest("X"), ...lists, signed]);
export const imported = atomic(
  0,
  list([digest("utxo"), u32(0), avax, u32(5), u64(9), list([u32(0)], [u32(1)])]),
  list([bob, u64(3), avax], [bob, u64(4), digest("another asset")]),
);
const exported = atomic(
  1,
  list([carol, u64(2), avax, u64(77)]),
  list([avax, u32(7), u64(1), u64(0), u32(1), list([alice])]),
);
const blackHole = "0x0100000000000000000000000000000000000000";
export const avalanche = (blockExtraData: Hex | undefined, net: Json = {}): Case => ({
  chainId: 43114,
  sent: [{}],
  bend: ({ block }) =>
    Object.assign(block, { miner: blackHole, blockExtraData, extDataHash: digest("some") }),
  net: { [alice]: -fee, [blackHole]: fee, ...net },
});

const celoToken = "0x471ece3750da237f93b8e339c536989b8978a438";
const viaToken = (value: number, reverts = false) => ({
  ...{ from: celoToken as Hex, to: system(0xfd), reverts },
  input: concat([pad(alice), pad(carol), word(value)]),
});
const vault = (last: string) => `0x42${last.padStart(38, "0")}`;

export const cases: Record<string, Case> = {
  polygon_untraced_sync: stateSync(
    50_522_999,
    "0x0",
    false,
    "0x70bca57f4579f58670ab2d18ef16e02c17553c38",
  ),
  polygon_traced_sync: stateSync(
    50_523_000,
    "0x0",
    true,
    "0x7a8ed27f4c30512326878652d20fc85727401854",
  ),
  polygon_madhugiri: stateSync(
    83_756_500,
    "0x7f",
    true,
    "0x3ef57def668054dd750bd260526105c4eeef104f",
  ),
  polygon_after_cancun: {
    chainId: 80002,
    block: 5_423_600,
    sent: [ownHeir],
    net: {
      [alice]: -fee - 5,
      [bob]: 5,
      [miner]: tip,
      "0xecdd77ce6f146ccf5dab707941d318bd50eed2c9": base,
    },
  },

  arbitrum_payment: arbitrum({ value: 5n }, "0x2", gas, { ...gasNet, [alice]: -705, [bob]: 5 }),
  arbitrum_failure: arbitrum({ value: 5n, reverts: true }, "0x2", gas, gasNet),
  arbitrum_deposit: arbitrum(
    { value: 5n },
    "0x64",
    { beforeEVMTransfers: [paid("deposit", null, alice, 5)] },
    { [bob]: 5 },
  ),
  arbitrum_withdrawal: arbitrum(
    { to: arbSys, value: 5n, calls: [{ to: zeroAddress, value: 5n }] },
    "0x2",
    gas,
    { ...gasNet, [alice]: -705 },
  ),
  arbitrum_gift_to_zero: arbitrum({ to: zeroAddress, value: 5n }, "0x2", gas, {
    ...gasNet,
    [alice]: -705,
    [zeroAddress]: 5,
  }),
  arbitrum_failed_retryable: arbitrum(
    { to: system(0x6e) },
    "0x69",
    {
      calls: [
        call(zeroAddress, alice, 50),
        call(alice, network, 10),
        call(alice, escrow, 100),
        call(network, alice, 10),
        call(alice, carol, 10),
      ],
    },
    { [alice]: 40, [carol]: 10 },
    "0x0",
  ),
  arbitrum_failed_retry: arbitrum(
    { value: 5n, reverts: true },
    "0x68",
    {
      beforeEVMTransfers: [
        paid("escrow", escrow, alice, 5),
        paid("prepaid", null, alice, 1000),
        paid("feePayment", alice, null, 1000),
      ],
      afterEVMTransfers: [
        paid("gasRefund", null, alice, 300),
        paid("undoRefund", alice, null, 300),
        paid("refund", network, carol, 300),
        paid("escrow", alice, escrow, 5),
      ],
    },
    { [network]: -300, [carol]: 300 },
  ),
  arbitrum_spared_contract: arbitrum(ownHeir, "0x2", gas, { ...gasNet, [alice]: -705, [bob]: 5 }),
  arbitrum_destroyed_contract: arbitrum(
    { ...ownHeir, calls: [...ownHeir.calls, { from: carol, to: bob, value: 2n }] },
    "0x2",
    { ...gas, afterEVMTransfers: [...gas.afterEVMTransfers, paid("selfDestruct", bob, null, 2)] },
    { ...gasNet, [alice]: -705, [carol]: -2 },
  ),
  arbitrum_managed_coin: managing(41, { [bob]: 7 }),
  arbitrum_before_managed_coin: managing(40, {}),

  // The system transaction pays out the fees and the gift, which leaves the miner with nothing.
  bsc: {
    chainId: 56,
    sent: [
      { to: `0x${"f".repeat(39)}e`, value: 3n },
      { from: miner, to: system(0x1000), value: BigInt(fee + 10 + 3) },
    ],
    bend(built) {
      withBlobs(built);
      built.block.baseFeePerGas = "0x0";
      built.receipts[1].effectiveGasPrice = "0x0";
    },
    net: { [alice]: -fee - 13, [system(0x1000)]: fee + 13 },
  },

  gnosis_by_logs: bridged,
  gnosis_by_rewards: {
    ...bridged,
    block: bridged.block + 1,
    dialect: "parity",
    bend({ parity, block }) {
      const reward = (author: Hex, value: string) => ({
        ...{ type: "reward", traceAddress: [], subtraces: 0, blockHash: block.hash },
        action: { author, rewardType: "external", value },
      });
      parity.push(reward(carol, "0x9"), reward(carol, "0x1"), reward(rewards, "0x4"));
    },
    net: { ...bridged.net, [rewards]: 4 },
  },
  gnosis_service_transaction: {
    chainId: 100,
    sent: [{ value: 1n }],
    bend: ({ block }) => Object.assign(block.transactions[0], { maxFeePerGas: "0x0" }),
    net: { [alice]: -1, [bob]: 1 },
  },
  gnosis_before_pectra: {
    chainId: 100,
    block: 39_900_000,
    sent: [{}],
    bend: withBlobs,
    net: { [alice]: -fee - 10, [miner]: tip, [collector]: base },
  },
  chiado_after_pectra: {
    chainId: 10200,
    sent: [{}],
    withdrawals: [{ address: bob, gwei: 1n }],
    bend(built) {
      withBlobs(built);
      built.block.requestsHash = digest("requests");
    },
    net: {
      [alice]: -fee - 10,
      [miner]: tip,
      [pad("0x1559", { size: 20, dir: "right" })]: base + 10,
    },
  },

  scroll: {
    chainId: 534352,
    sent: [{}, { from: carol, value: 4n }],
    bend({ block, receipts }) {
      receipts[0].l1Fee = "0xb";
      block.transactions[1].type = "0x7e";
    },
    net: {
      ...{ [alice]: -fee - 11, [carol]: -4, [bob]: 4 },
      "0x5300000000000000000000000000000000000005": fee + 11,
    },
  },

  zksync: {
    chainId: 324,
    sent: [
      { logs: [moved(alice, bootloader, 90), moved(alice, bob, 5), moved(bootloader, alice, 20)] },
      { logs: [event(coin, "Mint(address,uint256)", [carol], 30), transferLog(8)] },
      { logs: [moved(alice, coin, 7), withdrawn(7)] },
      {
        logs: [
          moved(bob, coin, 1),
          event(coin, "WithdrawalWithMessage(address,address,uint256,bytes)", [bob, bob], 1, 64, 0),
        ],
      },
      { logs: [moved(alice, coin, 2), moved(coin, holder, 2), withdrawn(2)] },
      { logs: [moved(carol, bootloader, 6)] },
    ],
    bend({ receipts }, node) {
      receipts[5].status = "0x0";
      node.disable("debug_traceBlockByHash", "debug_traceBlockByNumber");
    },
    net: { [alice]: -84, [bob]: 4, [carol]: 24, [bootloader]: 76, [holder]: 2 },
  },
  zksync_end_of_batch: {
    chainId: 300,
    sent: [],
    bend({ block }, node) {
      const log = {
        ...moved(bootloader, carol, 76),
        ...{ blockNumber: block.number, blockHash: block.hash, logIndex: "0x0" },
        ...{ transactionHash: zeroHash, transactionIndex: "0x0" },
      };
      node.intercept("eth_getLogs", ({ params: [{ fromBlock, toBlock }] }) =>
        fromBlock > 1 || toBlock < 1 ? [] : [log],
      );
    },
    net: { [bootloader]: -76, [carol]: 76 },
  },

  avalanche_single: avalanche(concat(["0x0000", exported]), { [carol]: -2e9 }),
  avalanche_batch: avalanche(concat(["0x0000", list([exported], [imported], [imported])]), {
    [carol]: -2e9,
    [bob]: 6e9,
  }),
  avalanche_batch_of_one: avalanche(concat(["0x0000", list([exported])]), { [carol]: -2e9 }),

  celo: {
    chainId: 42220,
    block: 32_000_000,
    sent: [
      { to: celoToken, calls: [viaToken(6), viaToken(100, true)] },
      { from: carol, value: 1n },
      { to: celoToken, reverts: true, calls: [viaToken(200)] },
    ],
    bend({ block }) {
      Object.assign(block.transactions[1], { type: "0x7b", feeCurrency: system(0xc05d) });
      Object.assign(block.transactions[2], { type: "0x7b", feeCurrency: zeroAddress });
    },
    net: {
      ...{ [alice]: -2 * fee - 6, [carol]: 5, [bob]: 1, [miner]: 2 * tip },
      "0xcd437749e43a154c07f3553504c68fbfd56b8778": 2 * base,
    },
  },

  mantle: {
    chainId: 5000,
    sent: [{}, { from: carol }],
    bend({ receipts }) {
      receipts[0].l1Fee = "0x64";
      Object.assign(receipts[1], { l1Fee: "0xb", daFootprintGasScalar: "0x190" });
    },
    net: {
      ...{ [alice]: -fee, [carol]: -fee - 11, [miner]: 2 * tip },
      ...{ [vault("19")]: 2 * base, [vault("1a")]: 11 },
    },
  },
};

/** Adds the case's chain, with its preset, and returns the columns that select its block. */
export async function addCase(indexer: Indexer, serve: typeof serveRpc, odd: Case) {
  const { chainId, block = 1, sent: transactions, withdrawals } = odd;
  const chain = new ScriptedChain({ chainId });
  chain.mineEmpty(block - 1);
  chain.mineBlock({ transactions, withdrawals });
  chain.mineEmpty(100);
  const node = await serve(chain);
  if (!odd.dialect) node.disable("trace_block");
  odd.bend?.(chain.at(block), node);
  await indexer.addChain(chainId, node.url, { family: odd.family ?? null });
  return { chain, node, range: { chain_id: chainId, from_block: block, to_block: block } };
}

export async function netOf(indexer: Indexer, chainId: number) {
  const rows = await indexer.rows(`
    select address, sum(amount) from evm.balance_diffs
    where chain_id = ${chainId} and token = evm.native()
    group by address having sum(amount) <> 0`);
  return Object.fromEntries(rows.map(({ address, sum }) => [address, sum]));
}
