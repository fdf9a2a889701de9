import { execFile } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import process from "node:process";
import { promisify } from "node:util";
import type { Anvil } from "../support/anvil.ts";
import { tokenContract } from "../support/contracts.ts";

/** The environment of a user's shell: without what npm and vitest add for this checkout. */
const plainEnv = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^(npm_(package|lifecycle|command|config_local)|NODE_ENV|DATABASE_)/.test(name),
    ),
  ),
  PATH: (process.env.PATH ?? "")
    .split(path.delimiter)
    .filter((folder) => !folder.includes("node_modules"))
    .join(path.delimiter),
};

export async function shell(cwd: string, line: string, env = {}) {
  const options = { cwd, env: { ...plainEnv, ...env }, maxBuffer: 2 ** 26 };
  const { stdout } = await promisify(execFile)("sh", ["-c", line], options).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return stdout;
}

/** Makes `folder` a project that depends on these packages. */
export async function npmInstall(folder: string, ...packages: string[]) {
  fs.writeFileSync(path.join(folder, "package.json"), '{"private": true, "type": "module"}');
  await shell(folder, `npm install --no-audit --no-fund --prefer-offline ${packages.join(" ")}`);
}

/** Puts token transfers on the chain. Gives the SQL that subscribes, and a query with its answer. */
export async function tokenJob(anvil: Anvil) {
  const token = await anvil.deploy(tokenContract());
  const mint = (value: bigint) => anvil.write(token, "mint", [anvil.accounts[1], value]);
  await mint(10n ** 20n + 1n);
  await mint(2n);
  return {
    mint,
    subscribe: `
      insert into evm.chains (chain_id) values (${anvil.chainId});
      insert into evm.endpoints (chain_id, url) values (${anvil.chainId}, '${anvil.url}');
      insert into evm.subscriptions (name, chain_id, address, from_block, abi)
      values ('token', ${anvil.chainId}, '{${token.address}}', 0,
              'event Transfer(address indexed from, address indexed to, uint256 value)');`,
    query: "select value from evm_decoded.token_transfer order by block_number",
    csv: "value\n100000000000000000001\n2\n",
  };
}
