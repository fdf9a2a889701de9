import { Webhook } from "standardwebhooks";
import { expect } from "vitest";
import { expectMirrored, feedStatus, secret, signed, startReceiver } from "../../support/feeds.ts";
import { test as base, eventually, type Indexer } from "../../support/indexer.ts";
import { transfer } from "../../support/scripted-chain.ts";
import { range, tokenTransfers } from "../../support/transfers.ts";

const test = base.extend<{ addHook: (name: string, columns: object) => Promise<void> }>({
  async addHook({ chain, node: _, indexer }, use) {
    chain.mine(...range(1, 3).map((value) => transfer(value)));
    await indexer.subscribe("coin", tokenTransfers);
    await use((name, columns) =>
      indexer.insert("evm.feeds", { name, subscriptions: ["coin"], secret, ...columns }),
    );
  },
});

const problemOf = (indexer: Indexer, name: string) =>
  eventually(async () => (await feedStatus(indexer, name)).problem);

test("deliveries are signed, bounded and in order, and --until-idle waits for them", async ({
  chain,
  indexer,
  addHook,
}) => {
  const [receiver, plain] = [await startReceiver(), await startReceiver(() => 204)];
  const nextSecret = `whsec_${Buffer.alloc(24, 7).toString("base64")}`;
  chain.mine(...range(4, 250).map((value) => transfer(value)));
  await addHook("hook", {
    url: `${receiver.url.replace("//", "//ada:pass@")}/\${EVM_PATH}`,
    secret: `\${EVM_SECRET} ${nextSecret}`,
    headers: { "X-Key": `key \${EVM_KEY}` },
    max_body_bytes: 5000,
  });
  await addHook("made", { url: plain.url, secret: null });
  await indexer.runUntilIdle({ env: { EVM_PATH: "in", EVM_SECRET: secret, EVM_KEY: "k" } });

  expect(signed(receiver.mirror.events)).toEqual(range(1, 250).map((value) => `+${value}`));
  await expectMirrored(indexer, "hook", receiver.mirror);
  const sizes = receiver.requests.map(({ body }) => body.length);
  expect(Math.max(...sizes)).toBeGreaterThan(4000);
  expect(Math.max(...sizes)).toBeLessThanOrEqual(5000);
  const [{ body, headers, url }] = receiver.requests;
  expect(new Webhook(nextSecret).verify(body, headers)).toMatchObject({ feed: "hook" });
  expect([url, headers["x-key"], headers.authorization, headers["content-type"]]).toEqual([
    "/in",
    "key k",
    `Basic ${btoa("ada:pass")}`,
    "application/json",
  ]);

  const [made] = await indexer.rows("select secret from evm.feeds where name = 'made'");
  expect(() =>
    new Webhook(made.secret).verify(plain.requests[0].body, plain.requests[0].headers),
  ).not.toThrow();
});

test("a retry is the same delivery, also after a crash and with newer events", async ({
  chain,
  indexer,
  addHook,
}) => {
  const receiver = await startReceiver(() => undefined);
  const other = await startReceiver();
  await addHook("hook", { url: receiver.url });
  await addHook("other", { url: other.url });
  const runner = indexer.start();
  await eventually(() => receiver.requests.length).toBe(1);

  // The first receiver is still silent.
  chain.mine(transfer(4));
  await eventually(() => other.mirror.events.length).toBe(4);
  await eventually(() => feedStatus(indexer, "hook")).toMatchObject({ backlog: 4 });
  await runner.kill("SIGKILL");
  // Saves waiting until the runner is missed.
  await indexer.sql`update evm_jobs.job set heartbeat_on = now() - interval '1 minute'`;

  const statuses = [500];
  receiver.answer = () => statuses.shift() ?? 200;
  indexer.start();
  await expectMirrored(indexer, "hook", receiver.mirror);
  const [first, ...others] = receiver.requests.map(({ id, body }) => ({ id, body }));
  expect(others.slice(0, 2)).toEqual([first, first]);
  expect(signed(JSON.parse(others[2].body).events)).toEqual(["+4"]);
});

test("each kind of failure is reported without secrets, and is mended", async ({
  indexer,
  addHook,
}) => {
  const elsewhere = await startReceiver();
  const receivers = {
    gone: await startReceiver(() => 410),
    moved: await startReceiver((response) => {
      response.writeHead(307, { location: elsewhere.url }).end("hunter2");
    }),
    busy: await startReceiver((response) => {
      response.writeHead(503, { "retry-after": "3600" }).end();
    }),
    cut: await startReceiver((response) => void response.destroy()),
  };
  for (const [name, { url }] of Object.entries(receivers)) {
    await addHook(name, { url: `${url}/hunter2` });
  }
  await addHook("unset", { url: elsewhere.url, secret: `\${EVM_NO_SUCH}` });
  const { stderr } = await indexer.runUntilIdle({ code: 1 });
  expect(stderr).toContain("feed busy is failing: delivery failed: the receiver answered HTTP 503");

  await problemOf(indexer, "gone").toContain("410, so the feed was paused");
  await problemOf(indexer, "moved").toContain("redirects are not followed");
  await problemOf(indexer, "cut").toContain("the request to the receiver failed");
  await problemOf(indexer, "unset").toContain("EVM_NO_SUCH is not set");
  expect(stderr + JSON.stringify(await indexer.rows("table evm.feed_status"))).not.toMatch(
    /hunter2|whsec/,
  );
  expect(
    await indexer.rows(`
      select name, state, retry_at > now() + interval '59 minutes' as waits from evm.feed_status
      where name in ('busy', 'gone') order by name`),
  ).toEqual([
    { name: "busy", state: "failing", waits: true },
    { name: "gone", state: "paused", waits: null },
  ]);

  for (const receiver of Object.values(receivers)) receiver.answer = () => 200;
  indexer.start();
  await expectMirrored(indexer, "cut", receivers.cut.mirror);
  const asked = [receivers.gone, receivers.busy, elsewhere].map(({ requests }) => requests.length);
  expect(asked).toEqual([1, 1, 0]);
  await indexer.sql`update evm.feeds set enabled = true`;
  await expectMirrored(indexer, "gone", receivers.gone.mirror);
  await expectMirrored(indexer, "busy", receivers.busy.mirror);
});

test("a late answer from the former url says nothing about the new one", async ({
  indexer,
  addHook,
}) => {
  let refuse = () => {};
  const former = await startReceiver((response) => {
    refuse = () => response.writeHead(410, { "retry-after": "3600" }).end();
  });
  const next = await startReceiver();
  await addHook("hook", { url: former.url });
  indexer.start();
  await eventually(() => former.requests.length).toBe(1);

  await indexer.sql`update evm.feeds set url = ${next.url}`;
  refuse();
  await expectMirrored(indexer, "hook", next.mirror);
});

test("receivers that answer 410 during an open edit hold up no other feed", async ({
  chain,
  indexer,
  addHook,
}) => {
  const refusals: (() => void)[] = [];
  const gone = await startReceiver((response) => {
    refusals.push(() => response.writeHead(410).end());
  });
  const other = await startReceiver();
  for (const name of ["first", "second"]) await addHook(name, { url: gone.url });
  await addHook("other", { url: other.url });
  indexer.start();
  await eventually(() => [refusals.length, other.mirror.events.length]).toEqual([2, 3]);

  await indexer.sql.begin(async (edit) => {
    await edit`update evm.subscriptions set priority = 1 where false`;
    for (const refuse of refusals) refuse();
    chain.mine(transfer(4));
    await eventually(() => other.mirror.events.length).toBe(4);
  });
});
