import { expect } from "vitest";
import { hex, refusal } from "./fake-node.ts";
import { readAll, rpcTest } from "./fixture.ts";

const test = rpcTest();
const options = { trustsBloom: true };

/** A reth that gives no logs at all, although its blooms show some from `busyFrom` on. */
function prunedReth({ busyFrom = 0, failsOnce = "", bloom = hex(8) }) {
  let hasFailed = false;
  return {
    onCall({ method, params }) {
      if (method === failsOnce && !hasFailed) {
        hasFailed = true;
        throw refusal("gremlins");
      }
      if (method === "web3_clientVersion") return "reth/v1.9.0";
      if (method !== "eth_getBlockByNumber" || !params[0].startsWith("0x")) return undefined;
      return { number: params[0], logsBloom: Number(params[0]) >= busyFrom ? bloom : hex(0) };
    },
  };
}

test.for(["web3_clientVersion", "eth_getBlockByNumber"])(
  "a check whose %s fails once is made again",
  async (failsOnce, { rig }) => {
    await rig.add(prunedReth({ failsOnce }));
    await expect(readAll(await rig.open(), 1, 100, {}, options)).rejects.toThrow("pruned");
  },
);

test("a long quiet stretch costs few checks, and does not end them", async ({ rig }) => {
  const node = await rig.add(prunedReth({ busyFrom: 3000 }), { max_log_range: 10 });
  await expect(readAll(await rig.open(), 1, 4000, {}, options)).rejects.toThrow("pruned");
  expect(node.calls("eth_getBlockByNumber").length).toBeLessThan(400);
});

test("a provider that never gives its name is believed", async ({ rig }) => {
  const onCall = ({ method }) => {
    if (method === "web3_clientVersion") throw refusal("gremlins");
  };
  const node = await rig.add({ onCall }, { max_log_range: 10 });
  expect((await readAll(await rig.open(), 1, 1000, {}, options)).pages).toHaveLength(100);
  expect(node.calls("web3_clientVersion").length).toBeLessThan(6);
});

test("a bloom of all ones is no sign of logs", async ({ rig }) => {
  const node = await rig.add(prunedReth({ bloom: `0x${"f".repeat(512)}` }), { max_log_range: 10 });
  expect((await readAll(await rig.open(), 1, 100, {}, options)).pages).toHaveLength(10);
  expect(node.calls("web3_clientVersion")).not.toHaveLength(0);
});
