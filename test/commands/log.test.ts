import { expect, test } from "vitest";
import { createLog } from "../../runner/log.ts";

test.each([false, true])("a log line drives no terminal (json: %s)", (json) => {
  const error = "a\x1b[2J\u009b2J\x7f\u202e\u2028b";
  let line = "";
  createLog({ json, write: (text) => (line += text) })("warn", error, { error });
  expect(line).toMatch(/^[ -~]+\n$/);
  if (json) expect(JSON.parse(line)).toMatchObject({ message: error, error });
});
