import { pad, zeroAddress } from "viem";
import { privateKeyToAccount } from "viem/accounts";
import { afterAll, beforeAll, expect, test } from "vitest";
import { type Anvil, startAnvil } from "../support/anvil.ts";
import { quantity } from "../support/block-source.ts";
import type { Json } from "../support/rpc-server.ts";
import { blocksStep, fetcherOver, useStaging } from "./support.ts";

const staged = useStaging();
let anvil: Anvil;
let head: number;

beforeAll(async () => {
  anvil = await startAnvil();
  // Sets slot 0 to 7, and deploys code that stores its call's value there.
  const data = "0x600760005563346000556000526004601cf3";
  const { contractAddress: to } = await anvil.send({ data });
  await anvil.send({ to, value: 5n });
  await anvil.send({ to });
  // Destroys itself while being created, in favour of its creator.
  await anvil.send({ data: "0x33ff", value: 3n });

  const delegator = privateKeyToAccount(pad("0x01"));
  for (const [nonce, address] of [to, zeroAddress].entries()) {
    const signed = await delegator.signAuthorization({ address, nonce, chainId: anvil.chainId });
    const [account] = anvil.accounts;
    const sending = { account, to: account, authorizationList: [signed], chain: null };
    const hash = await anvil.client.sendTransaction({ ...sending, gas: 200_000n });
    await anvil.client.waitForTransactionReceipt({ hash, pollingInterval: 20 });
  }
  head = await anvil.head();
});
afterAll(() => anvil.stop());

test.for<[string, string[]]>([
  ["parity", []],
  ["geth", ["trace_replayBlockTransactions"]],
])("state diffs equal the node's state, in the %s dialect", async ([, without]) => {
  const fetcher = fetcherOver(anvil.node, { without });
  await fetcher.run([blocksStep(1, head, "state_diffs")], head);
  const { state_diffs: diffs } = await staged(fetcher);
  const getters: Json = {
    balance: "eth_getBalance",
    nonce: "eth_getTransactionCount",
    code: "eth_getCode",
    storage: "eth_getStorageAt",
  };
  for (const { address, field, slot, block_number, before, after } of diffs) {
    const at = async (block: number) => {
      const place = slot ? [address, slot] : [address];
      const value = await anvil.request(getters[field], ...place, quantity(block));
      return field === "code" ? value : pad(value);
    };
    expect({ field, before, after }).toEqual({
      field,
      before: await at(block_number - 1),
      after: await at(Number(block_number)),
    });
  }
  const blocksWith = (field: string) =>
    diffs.filter((diff) => diff.field === field).map((diff) => Number(diff.block_number));
  expect(blocksWith("storage").sort()).toEqual([1, 2, 3]);
  expect(blocksWith("code")).toContain(1);
});

test("a live node's blocks pass verification, and its two tracers agree", async () => {
  const read = async (without: string[]) => {
    const fetcher = fetcherOver(anvil.node, { without, chainId: anvil.chainId, verify: "roots" });
    expect(await fetcher.run([blocksStep(0, head, "receipts", "traces")], head)).toBe(head);
    const { traces } = await staged(fetcher);
    return traces
      .map(({ gas: _gas, gas_used: _used, ...row }) => row)
      .sort((a, b) => a.block_number - b.block_number);
  };
  const parity = await read([]);
  expect(parity.map((row) => row.type)).toContain("selfdestruct");
  expect(await read(["trace_block"])).toEqual(parity);
});
