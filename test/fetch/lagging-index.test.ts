import { expect, test } from "vitest";
import { askScan } from "../../runner/search/scans.ts";

test("blocks that the answering node may not have reached are read, not skipped", async () => {
  const client = {
    async *logs(_, range) {
      yield { range, logs: [], endpoint: "node", bytes: 2, mayLagFrom: 98n };
    },
    supports: () => false,
    call: async () => [],
  };
  const { through, hits } = await askScan({ client, final: 100, discredited: [] } as never, {
    way: "trace_filter",
    side: "to",
    subjects: ["0x000000000000000000000000000000000000fa17"],
    from: 1,
    to: 100,
  });
  expect([through, hits.toJSON()]).toEqual([100, { "*": [98, 99, 100] }]);
});
