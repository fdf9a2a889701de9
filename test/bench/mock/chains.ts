// The chains that the node can serve. Each is a pure function of its spec, so the benchmark builds
// the same chain in its own process to work out which rows the tools should have stored.

import { cycle, memoize, times } from "../shared.ts";
import { addressOf, readTransfer, topics, transferLog, words, zeroAddress } from "./events.ts";
import { quantity, scramble } from "./identity.ts";
import {
  assemble,
  type LogContent,
  madeUpTemplate,
  mainnetTemplates,
  type Template,
} from "./templates.ts";

export type Chain = {
  block: (number: number) => Template;
  /** On a nearly empty chain, the only blocks that have logs. */
  busyBlocks?: number[];
};

export type ChainSpec =
  | { name: "mainnet" }
  | { name: "holders" | "factory" | "rare" | "payments"; blocks: number }
  | { name: "crowded"; logs: number }
  | { name: "deep"; bytes: number };

export const factoryAddress = addressOf("factory");
export const madeUpToken = addressOf("token");
export const wallet = addressOf("wallet");
export const vault = addressOf("vault");
export const pairsPerBlock = 25;

/** The recorded blocks, over and over. */
function mainnet(): Chain["block"] {
  const templates = mainnetTemplates();
  return (number) => cycle(templates, number);
}

/**
 * The recorded blocks with all their transfers in one token, among many more holders. The first
 * eighth of the chain mints to each sender in place of its transfers, so no balance is negative.
 */
function holders(blocks: number): Chain["block"] {
  const templates = mainnetTemplates();
  const period = Math.ceil(blocks / 8 / templates.length) * templates.length;
  const rewrite = memoize((position: number): Template => {
    const { header, transactions } = cycle(templates, position);
    const rename = (address: string): string => addressOf(`${address} ${position % period}`);
    const rewriteLog = (log: LogContent): LogContent => {
      const transfer = readTransfer(log);
      if (!transfer) return log;
      const [from, to] = [rename(transfer.from), rename(transfer.to)];
      return position < period
        ? transferLog({ token: madeUpToken, from: zeroAddress, to: from, value: 1n << 112n })
        : transferLog({ token: madeUpToken, from, to, value: BigInt.asUintN(96, transfer.value) });
    };
    return assemble(
      header,
      transactions.map((transaction) => ({
        ...transaction,
        logs: transaction.logs.map(rewriteLog),
      })),
    );
  });
  return (number) => rewrite(((number - 1) % period) + (number > period ? period : 0));
}

/**
 * Each transaction creates a pair, then swaps on it and on four random older ones. Every other
 * one also swaps on a contract that the factory did not create, which must not be indexed.
 */
function factory(blocks: number): Chain["block"] {
  const pair = memoize((serial: number) => addressOf(`pair ${serial}`));
  const party = memoize((index: number) => words(addressOf(`party ${index}`)));
  const empty = madeUpTemplate([]);

  function logsOf(serial: number): LogContent[] {
    const random = (salt: number, limit: number): number => scramble(serial, salt) % limit;
    const swap = (address: string, salt: number): LogContent => ({
      address,
      topics: [topics.swap, party(random(salt, 50)), party(random(salt + 10, 2000))],
      data: words(BigInt(random(salt + 20, 1e9)) * 10n ** 12n, random(salt + 30, 1e9)),
    });
    return [
      {
        address: factoryAddress,
        topics: [topics.pairCreated, party(random(8, 2000)), party(random(9, 2000))],
        data: words(pair(serial), serial),
      },
      swap(pair(serial), 4),
      ...times(4, (salt) => swap(pair(random(salt + 40, serial + 1)), salt)),
      ...(serial % 2 ? [swap(addressOf(`stranger ${serial % 100}`), 5)] : []),
    ];
  }

  return memoize((number: number) =>
    number > blocks
      ? empty
      : madeUpTemplate(
          times(pairsPerBlock, (index) => ({ logs: logsOf((number - 1) * pairsPerBlock + index) })),
        ),
  );
}

const madeUpTransfer = (index: number): LogContent =>
  transferLog({
    token: madeUpToken,
    from: addressOf(`sender ${index % 100}`),
    to: addressOf(`recipient ${index}`),
    value: 10n ** 18n + BigInt(index),
  });

/** Empty blocks, but for one. */
function single(position: number, template: Template): Chain {
  const empty = madeUpTemplate([]);
  return { block: (number) => (number === position ? template : empty), busyBlocks: [position] };
}

/** Empty blocks, but for 100 in which a wallet is paid or pays, and 100 in which a contract is. */
function payments(blocks: number): Chain {
  const empty = madeUpTemplate([]);
  const payer = addressOf("payer");
  const busyBlocks = times(200, (index) =>
    Math.ceil(((index + (scramble(index, 0) + 1) / 2 ** 32) * blocks) / 200),
  );
  const nonces = new Map<string, number>();
  const templates = new Map(
    busyBlocks.map((number, index) => {
      const [from, to] = cycle(
        [
          [payer, wallet],
          [payer, vault],
          [wallet, payer],
          [payer, vault],
        ] as const,
        index,
      );
      const nonce = nonces.get(from) ?? 0;
      nonces.set(from, nonce + 1);
      const { header, transactions } = madeUpTemplate([{}]);
      const sent = { from, to, value: quantity(number) };
      const drafts = transactions.map(({ body, receipt, trace, ...rest }) => ({
        ...rest,
        body: { ...body, ...sent, nonce: quantity(nonce) },
        receipt: { ...receipt, from, to },
        trace: { ...trace, ...sent },
      }));
      return [number, assemble(header, drafts)];
    }),
  );
  return { block: (number) => templates.get(number) ?? empty, busyBlocks };
}

/** One transaction whose call trace is about this many bytes of JSON. */
function deepTemplate(bytes: number): Template {
  const call = (index: number) => ({
    type: "CALL",
    from: addressOf("caller"),
    to: addressOf(`callee ${index % 1000}`),
    value: "0x0",
    gas: "0x5208",
    gasUsed: "0x5208",
    input: words(...times(28, (word) => addressOf(`${index} ${word}`))),
  });
  return madeUpTemplate([
    { calls: times(Math.ceil(bytes / JSON.stringify(call(0)).length), call) },
  ]);
}

export function buildChain(spec: ChainSpec): Chain {
  const genesis = madeUpTemplate([]);
  const afterGenesis = (block: Chain["block"]): Chain => ({
    block: (number) => (number === 0 ? genesis : block(number)),
  });
  switch (spec.name) {
    case "mainnet":
      return afterGenesis(mainnet());
    case "holders":
      return afterGenesis(holders(spec.blocks));
    case "factory":
      return afterGenesis(factory(spec.blocks));
    case "rare":
      return single(
        Math.ceil(spec.blocks * 0.618),
        madeUpTemplate([{ logs: [madeUpTransfer(0)] }]),
      );
    case "payments":
      return payments(spec.blocks);
    case "crowded": {
      const airdrop = (batch: number) => ({
        logs: times(100, (index) => madeUpTransfer(batch * 100 + index)),
      });
      return single(1, madeUpTemplate(times(Math.ceil(spec.logs / 100), airdrop)));
    }
    case "deep":
      return single(1, deepTemplate(spec.bytes));
  }
}

/** The blocks of a range that may have logs, in order. */
export function* blocksWithLogs(chain: Chain, from: number, to: number): Generator<number> {
  if (chain.busyBlocks) yield* chain.busyBlocks.filter((number) => number >= from && number <= to);
  else for (let number = from; number <= to; number++) yield number;
}
