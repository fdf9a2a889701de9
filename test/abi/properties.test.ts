import * as fc from "fast-check";
import {
  concat,
  decodeAbiParameters,
  encodeAbiParameters,
  encodeFunctionData,
  keccak256,
  toEventSelector,
  toFunctionSignature,
  toHex,
} from "viem";
import { expect } from "vitest";
import { allToColumns, allToJson, inOrder, parametersWithValues, spell } from "./arbitraries.ts";
import { bytes, decoders, evaluate, testWithSharedDatabase } from "./support.ts";

const test = testWithSharedDatabase();
const runs = { seed: 20, numRuns: 100 };
const encode = (list) => encodeAbiParameters(list.parameters, inOrder(list));
const isWord = ({ type }) => /^(u?int\d+|bytes\d+|address|bool)$/.test(type);

test("events decode to the values that viem encoded", async ({ sql }) => {
  const indexedPlaces = fc.subarray([0, 1, 2, 3, 4], { maxLength: 4 });
  const property = fc.asyncProperty(
    parametersWithValues,
    indexedPlaces,
    fc.boolean(),
    fc.boolean(),
    async ({ parameters, values }, places, anonymous, asText) => {
      const indexed = places.slice(0, anonymous ? 4 : 3);
      const inputs = parameters.map((input, place) => ({
        ...input,
        indexed: indexed.includes(place),
      }));
      const event = { type: "event", name: "Happened", inputs, anonymous };
      const text = `event Happened(${inputs.map(spell)})${anonymous ? " anonymous" : ""}`;
      const abi = asText ? text : JSON.stringify([event]);

      const topics = anonymous ? [] : [toEventSelector(event)];
      const seen = { parameters: [], values: { ...values } };
      for (const input of inputs) {
        const hashed = input.indexed && !isWord(input);
        seen.parameters.push(hashed ? { name: input.name, type: "bytes32" } : input);
        if (!input.indexed) continue;
        const encoded = encodeAbiParameters([input], [values[input.name]]);
        if (hashed) seen.values[input.name] = keccak256(encoded);
        topics.push(hashed ? keccak256(encoded) : encoded);
      }
      const data = encode({ parameters: inputs.filter((input) => !input.indexed), values });

      const [decoder] = await decoders(sql, abi);
      expect(decoder.topic_count).toBe(topics.length);
      expect(await evaluate(sql, decoder, { topics, data })).toEqual({
        matches: true,
        fits: true,
        typed: true,
        condition: null,
        problem: null,
        values: allToColumns(seen.parameters, seen.values),
      });
      const [{ log }] = await sql`
        select evm.decode_log(${abi}, ${`{${topics}}`}::text::text[], ${data}) as log
      `;
      expect(log.arguments).toEqual(allToJson(seen.parameters, seen.values));
    },
  );
  await fc.assert(property, runs);
});

test("calls and outputs decode, and calls encode, as viem has them", async ({ sql }) => {
  const property = fc.asyncProperty(
    parametersWithValues,
    parametersWithValues,
    async (given, returned) => {
      const entry = {
        type: "function",
        name: "act",
        inputs: given.parameters,
        outputs: returned.parameters,
      };
      const abi = `function act(${entry.inputs.map(spell)}) view returns (${entry.outputs.map(spell)})`;
      const input = encodeFunctionData({ abi: [entry], args: inOrder(given) });
      const output = encode(returned);

      const [decoder] = await decoders(sql, abi, { dataset: "traces" });
      expect(await evaluate(sql, decoder, { input, output })).toMatchObject({
        matches: true,
        typed: true,
        values: {
          ...allToColumns(given.parameters, given.values),
          ...allToColumns(returned.parameters, returned.values, "out_"),
        },
      });

      const json = allToJson(given.parameters, given.values);
      const [row] = await sql`
      select evm.decode_call(${abi}, ${bytes(input)}::bytea) as call,
             evm.hex(evm_private.encode_call(${abi}, ${JSON.stringify(json)}::text::jsonb)) as input,
             result, problem
      from evm_private.decode_output(${abi}, ${bytes(output)})
    `;
      const outputs = allToJson(returned.parameters, returned.values);
      expect(row).toEqual({
        call: { name: "act", signature: toFunctionSignature(entry), arguments: json },
        input,
        result: ["0x", outputs.p0][entry.outputs.length] ?? outputs,
        problem: null,
      });
    },
  );
  await fc.assert(property, runs);
});

test("damaged data never raises, and either has a reason or decodes as in viem", async ({
  sql,
}) => {
  const hostileWords = [
    0n,
    1n,
    31n,
    32n,
    64n,
    2n ** 29n - 1n,
    2n ** 31n - 1n,
    2n ** 64n + 32n,
    2n ** 256n - 32n,
  ];
  const outcomes = new Set();
  const property = fc.asyncProperty(
    parametersWithValues.filter(({ parameters }) => parameters.length > 0),
    fc.nat(),
    fc.constantFrom(...hostileWords),
    fc.constantFrom(0, 0, 0, 1, 32),
    async (list, place, hostile, cut) => {
      const damaged = bytes(encode(list));
      damaged.set(bytes(toHex(hostile, { size: 32 })), 32 * (place % (damaged.length / 32)));
      const data = toHex(damaged.subarray(0, damaged.length - cut));

      const abi = `act(${list.parameters.map(spell)})`;
      const filter = { p0: { ne: allToJson(list.parameters, list.values).p0 } };
      const [decoder] = await decoders(sql, abi, { dataset: "transactions", filter });
      const input = concat([toHex(decoder.selector), data]);
      const row = await evaluate(sql, decoder, { input });
      const [{ call }] = await sql`select evm.decode_call(${abi}, ${input}) as call`;

      outcomes.add(row.fits);
      expect(row.condition).toBeTypeOf("boolean");
      expect(call !== null).toBe(row.fits);
      if (!row.fits) expect(row.problem).toMatch(/^p\d.*: /);
      // Strings differ on purpose: viem keeps NUL.
      if (!row.fits || abi.includes("string")) return;
      const decoded = decodeAbiParameters(list.parameters, concat([data, toHex(0, { size: 32 })]));
      const values = Object.fromEntries(decoded.map((value, place) => [`p${place}`, value]));
      expect(row.values).toEqual(allToColumns(list.parameters, values));
    },
  );
  await fc.assert(property, { ...runs, numRuns: 200 });
  expect(outcomes).toEqual(new Set([true, false]));
});

test("a filter for a row's own values matches it, and its negation does not", async ({ sql }) => {
  const lists = parametersWithValues.filter(({ parameters }) => parameters.length > 0);
  const property = fc.asyncProperty(
    lists,
    fc.constantFrom("eq", "ne", "in"),
    async (list, operator) => {
      const entries = Object.entries(allToJson(list.parameters, list.values));
      const filter = Object.fromEntries(
        entries.map(([name, value]) => [name, { [operator]: operator === "in" ? [value] : value }]),
      );
      const [decoder] = await decoders(sql, `event E(${list.parameters.map(spell)})`, { filter });
      const row = await evaluate(sql, decoder, { data: encode(list) });
      expect(row.condition).toBe(operator !== "ne");
    },
  );
  await fc.assert(property, runs);
});
