// Every way of searching must give the rows that reading every block gives.

import * as fc from "fast-check";
import {
  concat,
  getCreate2Address,
  type Hex,
  parseEther,
  toHex,
  zeroAddress,
  zeroHash,
} from "viem";
import { privateKeyToAccount } from "viem/accounts";
import { expect } from "vitest";
import type { Anvil } from "../../support/anvil.ts";
import { seededRandom } from "../../support/fault-proxy.ts";
import { createIndexer, test } from "../../support/indexer.ts";
import { portalDataOf, servePortal } from "../../support/portal.ts";
import type { Json } from "../../support/rpc-server.ts";
import { digest } from "../../support/scripted-block.ts";
import { actorContract, callTrees, encodeSteps, proxyCode } from "../money/call-trees.ts";

const seed = Number(process.env.PG_EVM_SEED ?? 15);
const [wallet, deposit, delegator, sponsored] = ["wallet", "deposit", "delegator", "sponsored"].map(
  (name) => privateKeyToAccount(digest(name)),
);

/** anvil has this CREATE2 deployer from its first block. */
const deployer = "0x4e59b44847b379578588920ca78fbf26c0b4956c";
/** Sends all that it has to the origin, and is gone by the end of the transaction. */
const sweepAndVanish = "0x32ff";
/** The same, unless it is sent a wei: then it stays, with a nonce but without code. */
const sweepOrStay = "0x3460065732ff5b00";
const [forwarder, husk] = [sweepAndVanish, sweepOrStay].map((bytecode) =>
  getCreate2Address({ from: deployer, salt: zeroHash, bytecode: bytecode as Hex }),
);

async function mineHistory(anvil: Anvil) {
  const random = seededRandom(seed, "history");
  const { client } = anvil;
  const { address: actor } = await anvil.deploy(actorContract());
  const proxy = concat(["0x3d602d80600a3d3981f3", proxyCode(actor)]);
  const actors: Hex[] = [];
  for (const _ of [1, 2])
    actors.push((await anvil.send({ data: proxy, value: parseEther("1") })).contractAddress);
  for (const { address } of [wallet, delegator])
    await anvil.send({ to: address, value: parseEther("1") });

  async function sign(account, transaction: Json) {
    const request = await client.prepareTransactionRequest({
      gas: 3_000_000n,
      ...transaction,
      account,
      chain: null,
    });
    await anvil.request("eth_sendRawTransactionSync", await account.signTransaction(request));
  }
  const delegate = async (account, contractAddress: Hex) =>
    sign(wallet, {
      to: zeroAddress,
      authorizationList: [await client.signAuthorization({ account, contractAddress })],
    });
  const sweep = (bytecode: Hex, value = 0n) =>
    anvil.send({ to: deployer, data: concat([zeroHash, bytecode]), value });
  /** Coin comes and goes, and leaves the nonce and the balance as they were. */
  async function passThrough(to: Hex) {
    await anvil.send({ to, value: 77n });
    await anvil.mine(random.between(0, 3));
    if (to === forwarder || to === husk) return sweep(to === husk ? sweepOrStay : sweepAndVanish);
    return anvil.send({
      to,
      data: encodeSteps([{ operation: "call", target: actors[0], value: 77n }], actor),
    });
  }

  const targets = [...actors, wallet.address, deposit.address, delegator.address];
  const trees = await fc.sample(callTrees(targets, 2), { seed, numRuns: 10 });
  const callTree = () => {
    const call = { to: random.pick(actors), data: encodeSteps(trees.pop(), actor), value: 5n };
    return random.chance(0.5) ? sign(wallet, call) : anvil.send(call);
  };
  const events = [
    () => passThrough(forwarder),
    () => passThrough(husk),
    () => sweep(sweepOrStay, 1n),
    () => anvil.send({ to: deposit.address, value: parseEther("1") }),
    () => sign(deposit, { to: wallet.address, value: parseEther("0.9"), gas: 21_000n }),
    () => delegate(delegator, actor),
    () => passThrough(delegator.address),
    () => delegate(delegator, zeroAddress),
    () => delegate(sponsored, actor),
    () => passThrough(sponsored.address),
  ];
  for (const event of events) {
    for (const step of [event, callTree]) {
      await anvil.mine(random.between(0, 16));
      await step();
    }
  }
  await anvil.mine(5);
  return { contract: actors[0], last: await anvil.head() };
}

test("each search gives the same rows as every_block", async ({ anvil, newDatabase, serve }) => {
  const { contract, last } = await mineHistory(anvil);
  await anvil.mine(70);
  const accounts = {
    wallet: wallet.address,
    deposit: deposit.address,
    delegator: delegator.address,
    sponsored: sponsored.address,
    forwarder,
    husk,
    contract,
  };
  const subscriptions = {
    ...Object.fromEntries(
      Object.entries(accounts).flatMap(([name, address]) => [
        [`${name}_moves`, { dataset: "native_transfers", address: [address] }],
        [`${name}_coins`, { dataset: "native_balances", address: [address] }],
      ]),
    ),
    sent: { dataset: "transactions", from_address: [wallet.address, deposit.address] },
    received: { dataset: "transactions", to_address: [contract] },
    top: { dataset: "native_transfers", internal: false, address: [deposit.address] },
    frames: { dataset: "traces", address: [contract, forwarder] },
    made: { dataset: "contracts", address: [deployer, toHex(1, { size: 20 })] },
  };

  // Subscriptions share their tables, and one could store what another has missed. So each is
  // judged without the blocks that its own search skipped.
  async function index(way: string) {
    const indexer = createIndexer(await newDatabase());
    const node = await serve(anvil.node);
    await indexer.addChain(anvil.chainId, node.url);
    if (way === "portal") {
      await indexer.addEndpoint((await servePortal(portalDataOf(anvil.node))).url, { kind: "sqd" });
    }
    await indexer.sql.unsafe(`
      create table landed (subscription text, blocks int8multirange);
      create function note() returns trigger language plpgsql as $$ begin
        insert into public.landed values (new.subscription, new.clear); return null; end $$;
      create trigger note after insert on evm_private.searches for each row execute function note()`);
    const search = way === "portal" ? "proven" : way;
    for (const [name, columns] of Object.entries(subscriptions)) {
      await indexer.subscribe(name, { ...columns, search, to_block: last });
    }
    await indexer.runUntilIdle();
    const found = {};
    for (const name of Object.keys(subscriptions)) {
      const skipped = `select coalesce(range_agg(blocks), '{}') from landed where subscription = '${name}'`;
      const [{ count }] = await indexer.rows(
        `select evm_private.count_blocks((${skipped})) as count`,
      );
      const rows = await indexer.rows(
        `select * from evm_decoded.${name} as stored where not block_number <@ (${skipped}) order by stored`,
      );
      found[name] = { rows, skipped: count };
    }
    return found;
  }

  const [everyBlock, ...searched] = await Promise.all(
    ["every_block", "proven", "indexed", "portal"].map(index),
  );
  for (const name of Object.keys(subscriptions)) {
    expect(everyBlock[name].rows, name).not.toEqual([]);
    expect(everyBlock[name].skipped).toBe(0);
    for (const found of searched) expect(found[name].rows, name).toEqual(everyBlock[name].rows);
    for (const found of searched.slice(1))
      expect(found[name].skipped, name).toBeGreaterThan(last / 2);
  }
  const [proven] = searched;
  for (const name of ["wallet_moves", "deposit_coins", "sponsored_moves", "sent", "top"]) {
    expect(proven[name].skipped, name).toBeGreaterThan(last / 2);
  }
  for (const name of ["forwarder_moves", "contract_coins", "frames"])
    expect(proven[name].skipped, name).toBe(0);
});
