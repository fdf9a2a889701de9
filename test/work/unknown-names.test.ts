import { eventually, test } from "../support/indexer.ts";

test("a job of an unknown kind fails", async ({ chain, node: _, indexer, sql }) => {
  await sql`select evm_private.enqueue(${chain.chainId}, '{"kind": "new"}', 0)`;
  indexer.start();
  await eventually(() => indexer.rows("select kind, error from evm_private.jobs"), 15_000).toEqual([
    { kind: "new", error: 'unknown job kind "new"' },
  ]);
});

test("a notification with an unknown reason is reported", async ({ node: _, indexer, sql }) => {
  const { output } = indexer.start();
  // Sent again and again, since it is lost until the runner listens.
  const notify = () => sql`select evm_private.wake_runners('new')`.then(() => output.stderr);
  await eventually(notify, 15_000).toMatch(/unknown notification.*new/);
});
