import * as fc from "fast-check";
import {
  concat,
  encodeAbiParameters,
  type Hex,
  parseAbiParameters,
  toHex,
  zeroAddress,
} from "viem";
import { compile } from "../../support/contracts.ts";

const operations = [
  "call",
  "delegatecall",
  "callcode",
  "create",
  "create2",
  "destroy",
  "revert",
] as const;

export type Step = {
  operation: (typeof operations)[number];
  /** The zero address stands for the contract that runs the step. */
  target?: Hex;
  value?: bigint;
  salt?: number;
  constructorEnds?: "well" | "by_revert" | "by_self_destruct";
  steps?: Step[];
};

/** Runs the steps in its call data, and carries on when one of them fails. */
export const actorContract = () =>
  compile(`
    pragma solidity ^0.8.0;

    contract Actor {
      struct Step { uint8 operation; address target; uint256 value; uint256 salt; bytes init; bytes data; }

      receive() external payable {}

      fallback() external payable {
        Step[] memory steps = abi.decode(msg.data, (Step[]));
        for (uint256 i = 0; i < steps.length; i++) run(steps[i]);
      }

      function run(Step memory step) private {
        address target = step.target == address(0) ? address(this) : step.target;
        (uint8 operation, uint256 value, uint256 salt) = (step.operation, step.value, step.salt);
        (bytes memory init, bytes memory data) = (step.init, step.data);
        assembly {
          switch operation
          case 0 { pop(call(gas(), target, value, add(data, 32), mload(data), 0, 0)) }
          case 1 { pop(delegatecall(gas(), target, add(data, 32), mload(data), 0, 0)) }
          case 2 { pop(callcode(gas(), target, value, add(data, 32), mload(data), 0, 0)) }
          case 3 { target := create(value, add(init, 32), mload(init)) }
          case 4 { target := create2(value, add(init, 32), mload(init), salt) }
          case 5 { selfdestruct(target) }
          default { revert(0, 0) }
          // The child acts, and is then paid again, though it may have destroyed itself.
          if and(gt(operation, 2), gt(target, 0)) {
            pop(call(gas(), target, 0, add(data, 32), mload(data), 0, 0))
            pop(call(gas(), target, 7, 0, 0, 0, 0))
          }
          // anvil traces a self-destruct that does nothing as a copy of the last change of state.
          // If that were this contract's own payment, the copy would pass for a real one.
          sstore(0, add(sload(0), 1))
        }
      }
    }
  `).Actor;

/** An EIP-1167 proxy, so that actors can destroy themselves while their code lives on. */
export const proxyCode = (actor: Hex) =>
  concat(["0x363d3d373d3d3d363d73", actor, "0x5af43d82803e903d91602b57fd5bf3"]);

export function encodeSteps(steps: Step[], actor: Hex): Hex {
  const initCodes = {
    well: concat(["0x3d602d80600a3d3981f3", proxyCode(actor)]),
    by_revert: "0x60006000fd",
    by_self_destruct: "0x30ff",
  } as const;
  const tuples = steps.map(
    (step) =>
      [
        operations.indexOf(step.operation),
        step.target ?? zeroAddress,
        step.value ?? 0n,
        BigInt(step.salt ?? 0),
        step.operation.startsWith("create") ? initCodes[step.constructorEnds ?? "well"] : "0x",
        step.steps?.length ? encodeSteps(step.steps, actor) : "0x",
      ] as const,
  );
  return encodeAbiParameters(parseAbiParameters("(uint8,address,uint256,uint256,bytes,bytes)[]"), [
    tuples,
  ]);
}

export function callTrees(targets: Hex[], depth = 3): fc.Arbitrary<Step[]> {
  if (depth === 0) return fc.constant([]);
  const step = fc.record({
    operation: fc.constantFrom("call", "call", ...operations),
    target: fc.constantFrom(zeroAddress, toHex(4, { size: 20 }), ...targets),
    value: fc.bigInt(0n, 1000n),
    salt: fc.noBias(fc.nat()),
    constructorEnds: fc.constantFrom("well", "well", "by_revert", "by_self_destruct"),
    steps: callTrees(targets, depth - 1),
  });
  return fc.array(step, { minLength: 1, maxLength: 3 });
}
