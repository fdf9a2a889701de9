import * as fc from "fast-check";
import { toHex } from "viem";

const bits = fc.oneof(
  fc.constantFrom(8, 48, 56, 64, 256),
  fc.integer({ min: 1, max: 32 }).map((size) => 8 * size),
);

const elementary = fc
  .oneof(
    fc.constantFrom("address", "bool", "string", "bytes"),
    bits.map((size) => `uint${size}`),
    bits.map((size) => `int${size}`),
    bits.map((size) => `bytes${size / 8}`),
  )
  .map((type) => ({ type }));

const named = (types) => types.map((type, place) => ({ ...type, name: `p${place}` }));

function type(depth) {
  if (depth === 0) return elementary;
  const inner = type(depth - 1);
  return fc.oneof(
    { arbitrary: elementary, weight: 2 },
    fc
      .tuple(inner, fc.constantFrom("[]", "[]", "[1]", "[2]"))
      .map(([element, suffix]) => ({ ...element, type: element.type + suffix })),
    fc
      .array(inner, { minLength: 1, maxLength: 3 })
      .map((components) => ({ type: "tuple", components: named(components) })),
  );
}

function splitArray(parameter) {
  const [, type, size] = parameter.type.match(/^(.*)\[(\d*)\]$/) ?? [];
  return type && { element: { ...parameter, type }, size };
}

const hex = (minLength, maxLength = minLength) =>
  fc.uint8Array({ minLength, maxLength, size: "max" }).map((bytes) => toHex(bytes));

function value(parameter) {
  const array = splitArray(parameter);
  if (array) {
    const [minLength, maxLength] = array.size ? [+array.size, +array.size] : [0, 3];
    return fc.array(value(array.element), { minLength, maxLength });
  }
  const [, kind, size] = parameter.type.match(/^([a-z]+)(\d*)$/);
  if (kind === "tuple") return values(parameter.components);
  if (kind === "address") return hex(20);
  if (kind === "bool") return fc.boolean();
  if (kind === "bytes") return size ? hex(+size) : hex(0, 70);
  if (kind === "string") {
    return fc.string({ unit: "binary", maxLength: 12 }).filter((text) => !/[\0\uFEFF]/.test(text));
  }
  const bound = 2n ** BigInt(kind === "int" ? size - 1 : size);
  const [min, max] = [kind === "int" ? -bound : 0n, bound - 1n];
  return fc.oneof(fc.constantFrom(min, max), fc.bigInt({ min, max }));
}

const values = (parameters) =>
  fc.record(Object.fromEntries(parameters.map((parameter) => [parameter.name, value(parameter)])));

/** A random parameter list, with values for it keyed by name. */
export const parametersWithValues = fc
  .array(type(3), { maxLength: 5 })
  .map(named)
  .chain((parameters) =>
    fc.record({ parameters: fc.constant(parameters), values: values(parameters) }),
  );

/** A value as viem decodes it, respelled as pg-evm's JSON. */
export function toJson(parameter, value) {
  const array = splitArray(parameter);
  if (array) return value.map((item) => toJson(array.element, item));
  if (parameter.type === "tuple") return allToJson(parameter.components, value);
  if (parameter.type === "address") return value.toLowerCase();
  const size = parameter.type.match(/^u?int(\d+)$/)?.[1];
  if (!size) return value;
  return size <= 48 ? Number(value) : String(value);
}

export const allToJson = (parameters, values) =>
  Object.fromEntries(parameters.map((item) => [item.name, toJson(item, values[item.name])]));

/** The same value as `evaluate` gives its column. */
export function toColumn(parameter, value) {
  if (/^tuple|\]\[/.test(parameter.type)) return toJson(parameter, value);
  const array = splitArray(parameter);
  if (array) return value.map((item) => toColumn(array.element, item));
  if (/^(address|bytes)/.test(parameter.type)) return `\\${value.slice(1).toLowerCase()}`;
  return parameter.type === "bool" ? value : String(value);
}

export const allToColumns = (parameters, values, prefix = "") =>
  Object.fromEntries(
    parameters.map((item) => [prefix + item.name, toColumn(item, values[item.name])]),
  );

export const inOrder = ({ parameters, values }) => parameters.map(({ name }) => values[name]);

/** A parameter as a human-readable signature spells it. */
export function spell({ type, components, indexed, name }) {
  const spelled = components
    ? type.replace("tuple", `(${components.map(spell).join(", ")})`)
    : type;
  return [spelled, indexed && "indexed", name].filter(Boolean).join(" ");
}
