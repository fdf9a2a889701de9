// Rows that Erigon's trace_filter and an SQD Portal really gave.

import fs from "node:fs";
import { expect, test } from "vitest";
import { createHits, subjectOf } from "../../runner/search/subjects.ts";
import { lacksShared, sharedPath } from "../support/requirements.ts";

const recorded = (...parts) => fs.readFileSync(sharedPath("history", ...parts), "utf8");
const linesOf = (name) =>
  recorded("sqd-portal", name)
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
const sidesOf = (row) =>
  ["from", "to", "selector"].map((side) => subjectOf(row, side)?.slice(0, 10));
const skipped = lacksShared("history");

test.skipIf(skipped)("each kind of a Portal's row names its parties", () => {
  const frames = linesOf("traces.ndjson").flatMap(({ traces }) => traces);
  const firstOf = (type) => frames.find((frame) => frame.type === type);
  expect(sidesOf(firstOf("call"))).toEqual(["0xca112ee7", "0x3f2b113d", "0x3c83980f"]);
  expect(sidesOf(firstOf("create"))).toEqual(["0xcdc180b5", "0x521de887", undefined]);
  expect(sidesOf(firstOf("suicide"))).toEqual(["0x612bc63e", "0x4e565f63", undefined]);
  const [transaction] = linesOf("receipts.ndjson")[0].transactions;
  expect(sidesOf(transaction).slice(0, 2)).toEqual(["0xca112ee7", "0x3f2b113d"]);
});

test.skipIf(skipped)("a row of Erigon's counts for its address, or else for every one", () => {
  const answerTo = (name) =>
    JSON.parse(recorded("erigon", "trace_filter", name))[0].response.result;
  const [reward] = answerTo("test_17.json");
  const miner = reward.action.author;
  const hits = createHits([miner], "to");
  for (const row of [reward, ...answerTo("test_04.json")]) hits.add(row, row.blockNumber);
  expect(hits.toJSON()).toEqual({ [miner]: [0x95b19], "*": [0x6c5660] });
});
