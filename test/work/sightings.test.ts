import { expect, test } from "vitest";
import { toSighting } from "../../runner/work/sightings.ts";

const hash = `0x${"ab".repeat(32)}`;
const answer = (number) => ({
  ok: true,
  result: { number, hash, parentHash: hash, timestamp: "0x1" },
  endpoint: "node",
  bytes: 0,
});

test("only an earlier block in a height's place says that it was skipped", () => {
  expect(toSighting(8, answer("0x7"))).toEqual({ number: 8, skipped: true });
  expect(() => toSighting(8, answer("0x9"))).toThrow("node: it gave block 9 for block 8");
});
