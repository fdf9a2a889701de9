import { expect } from "vitest";
import { test } from "../support/indexer.ts";

/** Adds a dataset as a contributor might: a row in the list, and nothing else. */
async function addDataset(sql, parts) {
  const [{ query }] = await sql`select pg_get_viewdef('evm_private.datasets') as query`;
  await sql.unsafe(`
    create or replace view evm_private.datasets as ${query.replace(/;$/, "")}
    union all
    select 'approvals', 'logs', 'true', 'pg_temp.staged_logs', ${parts}::text[], '{logs}', true,
           '{}'`);
}

test.for([{ dataset: "approvals" }, { dataset: "blocks", include: ["approvals"] }])(
  "a dataset from logs that has no filter fails, rather than be covered with no rows: %o",
  async (columns, { indexer, sql }) => {
    await addDataset(sql, "null");
    await indexer.addChain(1);
    await indexer.subscribe("new", { ...columns, to_block: 9 });

    await expect(sql`select evm_private.plan(1, '[0,10)', '{new}')`).rejects.toThrow(
      "no rule for the log filter of dataset 'approvals'",
    );
  },
);

test("a part that no method gives is not left out of the bill", async ({ indexer, sql }) => {
  await addDataset(sql, "'{blobs}'");
  await indexer.addChain(1);
  await indexer.subscribe("new", { dataset: "approvals", to_block: 9 });

  await expect(sql`select * from evm.explain('new')`).rejects.toThrow(
    "no rule for the part 'blobs'",
  );
});
