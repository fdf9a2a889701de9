import { createHash } from "node:crypto";
import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import process from "node:process";
import type { Abi, Hex } from "viem";
import { projectRoot } from "./requirements.ts";
import type { Json } from "./rpc-server.ts";

export type Contract = { abi: Abi; bytecode: Hex };

const require = createRequire(import.meta.url);
const cache = path.join(projectRoot, "node_modules", ".cache", "pg-evm-contracts");

/** Compiles Solidity to its contracts by name. solc takes seconds to load, so results are kept. */
export function compile(source: string): Record<string, Contract> {
  const input = JSON.stringify({
    language: "Solidity",
    sources: { "Test.sol": { content: source } },
    settings: {
      evmVersion: "cancun",
      outputSelection: { "*": { "*": ["abi", "evm.bytecode.object"] } },
    },
  });
  const key = createHash("sha256").update(require("solc/package.json").version + input);
  const file = path.join(cache, `${key.digest("hex")}.json`);
  if (fs.existsSync(file)) return JSON.parse(fs.readFileSync(file, "utf8"));

  const output = JSON.parse(require("solc").compile(input));
  const errors = (output.errors ?? []).filter(({ severity }: Json) => severity === "error");
  if (errors.length) throw new Error(errors.map((error: Json) => error.formattedMessage).join(""));
  const contracts = Object.fromEntries(
    Object.entries<Json>(output.contracts["Test.sol"]).map(([name, { abi, evm }]) => [
      name,
      { abi, bytecode: `0x${evm.bytecode.object}` as Hex },
    ]),
  );
  // Renamed into place, because test files run side by side.
  fs.mkdirSync(cache, { recursive: true });
  fs.writeFileSync(`${file}.${process.pid}`, JSON.stringify(contracts));
  fs.renameSync(`${file}.${process.pid}`, file);
  return contracts;
}

/** An ERC-20 that anyone can mint, with calls that make many logs, inner calls and reverts. */
export const tokenContract = () =>
  compile(`
    pragma solidity ^0.8.0;

    contract Token {
      event Transfer(address indexed from, address indexed to, uint256 value);

      string public constant name = "Test Token";
      string public constant symbol = "TEST";
      uint8 public constant decimals = 18;
      uint256 public totalSupply;
      mapping(address => uint256) public balanceOf;

      function mint(address to, uint256 value) public {
        totalSupply += value;
        balanceOf[to] += value;
        emit Transfer(address(0), to, value);
      }

      function transfer(address to, uint256 value) external returns (bool) {
        require(balanceOf[msg.sender] >= value, "balance too low");
        balanceOf[msg.sender] -= value;
        balanceOf[to] += value;
        emit Transfer(msg.sender, to, value);
        return true;
      }

      function airdrop(address[] calldata recipients, uint256 value) external {
        for (uint256 i = 0; i < recipients.length; i++) mint(recipients[i], value + i);
      }

      function forward(address payable to) external payable {
        (bool sent, ) = to.call{value: msg.value}("");
        require(sent);
      }
    }
  `).Token;
