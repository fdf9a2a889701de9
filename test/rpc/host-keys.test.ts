import { expect } from "vitest";
import { latest, rpcTest, signal } from "./fixture.ts";

const test = rpcTest();

test("an endpoint's name leaves out the labels of its host that may be a key", async ({ rig }) => {
  const names = {
    "eth-mainnet.g.alchemy.com": "eth-mainnet.g.alchemy.com",
    "base-sepolia-rpc.publicnode.com": "base-sepolia-rpc.publicnode.com",
    "bsc-dataseed1.4everland.org": "bsc-dataseed1.4everland.org",
    "10.200.100.200": "10.200.100.200",
    geth: "geth",
    "0f3a9c1e7b5d4a2c8e6f0f3a9c1e7b5d.eth.rpc.node.test": "eth.rpc.node.test",
    "Zq8Xw2Lk.eth.rpc.node.test": "eth.rpc.node.test-2",
    "rpc.qwhzkvtrmb.node.test": "rpc.node.test",
    "nd-123-456-789.p2pify.com": "p2pify.com",
    "mysecret.localhost": "localhost",
    a1b2c3d4e5f6: "endpoint",
  };
  for (const [host, name] of Object.entries(names)) {
    const [row] = await rig.sql`
      insert into evm.endpoints (chain_id, url, enabled)
      values (${rig.chainId}, ${`https://${host}/v1`}, false) returning name`;
    expect(row.name).toBe(name);
  }
});

test("a key in a host reaches no error, however the URL was given", async ({ rig }) => {
  const key = "x7k2m9q4w8z1";
  const url = `http://${key}.node.test`;
  // It answers in the node's place, so no name is looked up.
  const middleware = async () => ({ status: 401, headers: {}, body: `unknown app ${key}` });
  await rig.sql`
    insert into evm.endpoints (chain_id, url)
    values (${rig.chainId}, ${url}), (${rig.chainId}, '\${EVM_URL}')`;
  const client = await rig.open({ middleware, env: { EVM_URL: url } });
  const outcomes = await client.call([latest], { signal });
  const refusal = await rig.nodes.addEndpoint(url).catch((error) => error.message);

  const status = await rig.status();
  expect(status.map((row) => row.last_error)).toEqual(Array(2).fill("HTTP 401: unknown app ***"));
  expect(refusal).toContain("***.node.test");
  expect(JSON.stringify([outcomes, refusal, status, rig.lines])).not.toContain(key);
});
