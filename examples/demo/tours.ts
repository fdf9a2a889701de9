import { parseEther } from "viem";
import { deployToken, startAnvil } from "./local-chain.ts";
import type { Session } from "./session.ts";

const transferEvent = "event Transfer(address indexed from, address indexed to, uint256 value)";
const status = "select name, state, indexed_through, head_block, percent from evm.status";

/** Does what `pg-evm run` does, with these as its `--rpc` flags. */
export type StartRunner = (...rpcUrls: string[]) => void;

/** Returns a function that makes more transfers. */
export async function tourLocalChain(
  session: Session,
  startRunner: StartRunner,
  signal: AbortSignal,
) {
  const { step, show, until } = session;
  step("1. Start a local chain (anvil), and make 5,000 token transfers on it");
  const url = await startAnvil(signal);
  const token = await deployToken(url);
  for (let seed = 0; seed < 100; seed++) await token.scatter(50, seed);
  await show("insert into evm.chains (chain_id, name) values (31337, 'anvil')");
  await show(`insert into evm.endpoints (chain_id, url) values (31337, '${url}')`);

  step("2. Start a runner, subscribe with an INSERT, and wait for the backfill");
  startRunner();
  await show(`
    insert into evm.subscriptions (name, chain_id, hex, address, from_block, abi)
    values ('coin', 31337, true, '{${token.address}}', 0,
            '${transferEvent}')`);
  await until("select from evm.runners");
  await show("call evm.wait('coin')");
  await show(status);

  step("3. Query the decoded rows");
  await show(`
    select "to" as holder, count(*) as transfers, round(sum(value) / 1e18, 2) as received
    from evm_decoded.coin_transfer
    where block_number > 1
    group by "to" order by received desc limit 3`);

  const newest = `
    select block_number, "to", round(value / 1e18, 2) as tokens
    from evm_decoded.coin_transfer
    order by block_number desc, log_index desc limit 2`;

  step("4. Someone is paid a million tokens, and the row arrives by itself");
  const block = await token.pay(parseEther("1000000"));
  await until(`select from evm_decoded.coin_transfer where block_number = ${block}`);
  await show(newest);

  step(`5. A reorg replaces block ${block}, and the payment is undone`);
  await token.reorg();
  await until("select from evm.reorgs");
  await show(newest);
  await show("select to_block, depth, rows_removed from evm.reorgs");

  return () => token.scatter(3, Date.now());
}

export async function tourRealChain(session: Session, startRunner: StartRunner, url: string) {
  const { step, show, until } = session;
  step("1. Start a runner, which asks the node for its chain");
  startRunner(url);
  const { chain_id } = await until("select chain_id from evm.endpoints");
  await show("select chain_id, name from evm.chains");

  step("2. Subscribe to every ERC-20 transfer from now on, and backfill 20 blocks");
  await show(`
    insert into evm.subscriptions (name, chain_id, hex, abi)
    values ('erc20', ${chain_id}, true, '${transferEvent}')`);
  await until("select from evm.runners");
  await show("call evm.wait('erc20')");
  const head = Number((await until("select head_block from evm.status")).head_block);
  await show(`select evm.backfill('erc20', ${Math.max(0, head - 19)}, ${head})`);
  await show("call evm.wait('erc20')");
  await show(status);

  step("3. Query the decoded rows");
  await show(`
    select address as token, count(*) as transfers
    from evm_decoded.erc20_transfer
    group by address order by transfers desc limit 5`);
}
