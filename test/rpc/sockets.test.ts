import { header, headers, latest, numbers, rpcTest, signal } from "./fixture.ts";

const test = rpcTest();
const overSocket = { url: (node) => node.socketUrl };

async function watch(rig) {
  const client = await rig.open();
  const controller = new AbortController();
  const heads = [];
  client.watchHeads(({ number }) => heads.push(Number(number)), controller.signal);
  return { client, controller, heads };
}

test.concurrent("heads resume after the socket drops, and stop when aborted", async ({
  rig,
  expect,
}) => {
  const node = await rig.add({ head: 10 }, overSocket);
  const { client, controller, heads } = await watch(rig);
  expect(client.hearsHeads()).toBe(false);
  await expect.poll(() => node.subscribers.size).toBe(1);
  node.announce();
  await expect.poll(() => client.hearsHeads()).toBe(true);

  node.dropSockets();
  await expect.poll(() => node.calls("eth_subscribe")).toHaveLength(2);
  node.head++;
  node.announce();
  await expect.poll(() => heads).toEqual([10, 11]);
  expect(numbers(await client.call([header(11)], { signal }))).toEqual([11]);
  expect(node.calls("eth_blockNumber")).toEqual([]);

  controller.abort();
  await expect.poll(() => node.calls("eth_unsubscribe")).toHaveLength(1);
  expect(client.hearsHeads()).toBe(false);
});

test.concurrent("a socket that goes quiet is not relied on, and is subscribed anew", async ({
  rig,
  expect,
}) => {
  const node = await rig.add({ head: 10 }, overSocket);
  const { client, controller } = await watch(rig);
  await expect.poll(() => node.subscribers.size).toBe(1);
  node.announce();
  await expect.poll(() => client.hearsHeads()).toBe(true);

  node.head++;
  await client.call([latest], { signal });
  await expect.poll(() => node.calls("eth_subscribe")).toHaveLength(2);
  expect(client.hearsHeads()).toBe(false);
  controller.abort();
});

test.concurrent("a subscription moves to another socket when its node goes", async ({
  rig,
  expect,
}) => {
  const first = await rig.add({}, { ...overSocket, name: "first", priority: 1 });
  const second = await rig.add({}, { ...overSocket, name: "second" });
  const controller = new AbortController();
  const sources = [];
  const client = await rig.open();
  const subscription = client.subscribe(
    ["newPendingTransactions"],
    (_, name) => sources.push(name),
    controller.signal,
  );
  await expect.poll(subscription.endpoint).toBe("first");

  await first.stop();
  await expect.poll(subscription.endpoint).toBe("second");
  second.announce();
  await expect.poll(() => sources).toEqual(["second"]);

  await first.listen();
  await expect.poll(() => rig.nodes.sync().then(subscription.endpoint)).toBe("first");
  controller.abort();
});

test.concurrent("calls in flight survive a drop", async ({ rig, expect }) => {
  const node = await rig.add({}, overSocket);
  node.onCall = ({ params }) => {
    if (params.length === 0) return;
    node.onCall = undefined;
    node.dropSockets();
  };
  const outcomes = await (await rig.open()).call(headers(1, 3), { signal });
  expect(numbers(outcomes)).toEqual([1, 2, 3]);
});

test.concurrent("history goes over HTTP when both are there", async ({ rig, expect }) => {
  await rig.add({}, { ...overSocket, name: "socket" });
  await rig.add({}, { name: "http" });
  const outcomes = await (await rig.open()).call(headers(1, 200), { signal });
  expect(new Set(outcomes.map(({ endpoint }) => endpoint))).toEqual(new Set(["http"]));
});
