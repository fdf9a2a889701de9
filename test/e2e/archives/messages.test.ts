import { expect } from "vitest";
import { mineTransfers, tokenTransfers } from "../../support/transfers.ts";
import { test } from "./support.ts";

test("blocks that are not final get one line for each chain, and no warning", async ({
  indexer,
  archive,
  chain,
  node: _,
}) => {
  mineTransfers(chain, 5, 120);
  chain.finalized = 100;
  for (const name of ["one", "two"]) {
    await indexer.subscribe(name, { ...tokenTransfers, abi: null });
  }
  await indexer.runUntilIdle();

  const { stdout, stderr } = await archive.export();
  expect(stdout).toMatch(/^Wrote 1 of 1 file\. .* holds 1 row\.\n$/);
  expect(stderr.match(/\w+ +chain.*not final/g)).toEqual([expect.stringMatching(/^info/)]);
});
