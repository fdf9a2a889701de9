import { expect } from "vitest";
import { runCli } from "../../support/cli.ts";
import { eventually, test } from "../../support/indexer.ts";
import { RpcFailure } from "../../support/rpc-server.ts";
import { expectTransfersOf, mineTransfers, tokenTransfers } from "../../support/transfers.ts";

const secrets = {
  fromEnvironment: "kq3ZxV81mNw7TfYb2LcD",
  inHeader: "Hs84JdPq0aXr5VnB7yEu",
  inQuery: "Qm92WcRt6bKz1GfA4oLi",
};

test("keys reach the node, but no log, view or job, even when the node echoes them", async ({
  chain,
  serve,
  indexer,
  sql,
  databaseUrl,
}) => {
  mineTransfers(chain, 5, 6, 200);
  const node = await serve(chain);
  let credentials = "";
  node.interceptHttp(({ request, next }) => {
    credentials = `${request.url} ${request.headers.authorization}`;
    return next();
  });
  const heal = node.intercept("eth_getLogs", () => {
    throw new RpcFailure(-32000, `no luck for ${credentials}\nsecond line`);
  });
  await indexer.addChain(chain.chainId);
  await indexer.addEndpoint(`${node.url}/v2/\${EVM_KEY}?token=${secrets.inQuery}`, {
    name: "leaky",
    headers: { authorization: `Bearer \${EVM_TOKEN}` },
  });
  await indexer.subscribe("coin", { ...tokenTransfers, from_block: 5, to_block: 6 });
  const env = { EVM_KEY: secrets.fromEnvironment, EVM_TOKEN: secrets.inHeader };
  const runner = indexer.start(["--log-format", "json"], { env });
  await eventually(() => indexer.status("coin")).toMatchObject({
    problem: expect.stringContaining("no luck"),
  });
  await runner.waitFor(/no luck/);

  const visible: Record<string, string> = {
    status: (await runCli(["status", "--json"], { databaseUrl })).stdout,
    log: runner.output.stdout + runner.output.stderr,
  };
  const relations = await sql`
    select oid::regclass::text as name from pg_class
    where (relnamespace = 'evm'::regnamespace and relkind = 'v') or oid = 'evm_jobs.job'::regclass
  `;
  for (const { name } of relations) {
    visible[name] = JSON.stringify(await indexer.rows(`table ${name}`));
  }
  for (const secret of Object.values(secrets)) {
    expect(credentials).toContain(secret);
    expect(Object.keys(visible).filter((name) => visible[name].includes(secret))).toEqual([]);
  }

  const events = runner.output.stderr.trim().split("\n");
  const complaint = events.map((line) => JSON.stringify(JSON.parse(line))).join();
  expect(complaint).toMatch(/"chain(_id)?":990001/);
  expect(complaint).toContain("leaky");

  heal();
  await sql`update evm.subscriptions set to_block = null`;
  await sql`select evm.retry('coin')`;
  await expectTransfersOf(chain, indexer);
});
