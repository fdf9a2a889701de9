import { expect } from "vitest";
import type { Anvil } from "../support/anvil.ts";
import { tokenContract } from "../support/contracts.ts";
import { alice, bob } from "../support/scripted-chain.ts";
import { execute } from "../support/server.ts";

const event = "event Transfer(address indexed from, address indexed to, uint256 value)";
const call = "function transfer(address to, uint256 amount)";

/**
 * What a user of the first release might have: every dataset, a watchlist, a factory, a handler and
 * a view. It uses public names only, so it must work unchanged with every later release.
 */
export async function createWorkload(anvil: Anvil, { finalityDepth = 2 } = {}) {
  const { chainId, accounts } = anvil;
  const [owner] = accounts;
  const coin = await anvil.deploy(tokenContract());
  await anvil.write(coin, "mint", [owner, 2n ** 200n]);
  await anvil.write(coin, "transfer", [alice, 5n]);
  await anvil.write(coin, "forward", [bob], { value: 9n });
  await anvil.mine(2);
  await anvil.write(coin, "transfer", [bob, 70n]);

  const addEndpoint = `
    insert into evm.endpoints (chain_id, url) values (${chainId}, '${anvil.url}');`;
  const setUp = `
    insert into evm.chains (chain_id, finality_depth, poll_interval)
    values (${chainId}, ${finalityDepth}, '50 ms');
    ${addEndpoint}
    insert into evm.watchlist_addresses (watchlist, address) values ('coins', '${coin.address}');

    insert into evm.subscriptions (name, chain_id, from_block, watchlist, abi, include)
    values ('coin', ${chainId}, 0, 'coins', '${event}', '{transactions,receipts}');
    insert into evm.factories (watchlist, subscription, event, argument)
    values ('payees', 'coin', 'Transfer', 'to');
    insert into evm.subscriptions (name, chain_id, dataset, from_block, watchlist)
    values ('received', ${chainId}, 'token_transfers', 0, 'payees');
    insert into evm.subscriptions (name, chain_id, dataset, from_block, to_address, abi)
    values ('sent', ${chainId}, 'transactions', 0, '{${coin.address}}', '${call}'),
           ('pool', ${chainId}, 'pending_transactions', null, '{${coin.address}}', '${call}');
    insert into evm.subscriptions (name, chain_id, dataset, from_block, token)
    values ('held', ${chainId}, 'token_balances', 3, '{${coin.address}}');
    insert into evm.subscriptions (name, chain_id, dataset, from_block, address)
    values ('ether', ${chainId}, 'native_balances', 3, '{${owner},${bob}}');
    insert into evm.subscriptions (name, chain_id, dataset, from_block)
    select 'all_' || dataset, ${chainId}, dataset, 1
    from unnest('{blocks,traces,native_transfers,contracts,state_diffs}'::text[]) as dataset;

    create table totals (holder bytea primary key, total numeric not null);
    create function add_totals(chain bigint, low bigint, high bigint) returns void
    language sql as $$
      insert into totals
      select "to", sum(value) from evm_decoded.coin_transfer
      where chain_id = chain and block_number between low and high group by 1
      on conflict (holder) do update set total = totals.total + excluded.total
    $$;
    insert into evm.handlers (name, subscriptions, function, tables)
    values ('totals', '{coin}', 'add_totals', '{totals}');

    create view payments as
    select transfer.block_number, evm.hex(transfer."to") as payee, transfer.value, status.name
    from evm_decoded.coin_transfer as transfer
    join evm.logs using (chain_id, block_number, log_index)
    join evm.status on status.name = 'coin';`;

  const nodesTransfers = async () =>
    (await anvil.client.getContractEvents({ ...coin, fromBlock: 0n })).map(({ args }) => args);

  return {
    setUp,
    addEndpoint,
    /** Mines a transfer, which moves a token and pays a fee. */
    pay: (value: bigint) => anvil.write(coin, "transfer", [bob, value]),
    subscribe: (name: string) => `
      insert into evm.subscriptions (name, chain_id, from_block, address, abi)
      values ('${name}', ${chainId}, 0, '{${coin.address}}', '${event}')`,

    /** A relation must have a row for each of the node's transfers. */
    async expectTransfers(url: string, relation: string) {
      const rows = await execute(url, `select value::text from ${relation} order by block_number`);
      const expected = (await nodesTransfers()).map(({ value }) => `${value}`);
      expect(
        rows.map(({ value }) => value),
        relation,
      ).toEqual(expected);
    },
    async expectTotals(url: string) {
      const expected = {};
      for (const { to, value } of await nodesTransfers()) {
        expected[to.toLowerCase()] = (expected[to.toLowerCase()] ?? 0n) + value;
      }
      const rows = await execute(url, "select evm.hex(holder) as holder, total::text from totals");
      const totals = rows.map(({ holder, total }) => [holder, BigInt(total)]);
      expect(Object.fromEntries(totals)).toEqual(expected);
    },
    async expectBalances(url: string) {
      const rows = await execute(
        url,
        `select balance::text from evm.balances where address = evm.address('${owner}') order by 1`,
      );
      const balances = await Promise.all([
        anvil.client.getBalance({ address: owner }),
        anvil.client.readContract({ ...coin, functionName: "balanceOf", args: [owner] }),
      ]);
      expect(rows.map(({ balance }) => balance).sort()).toEqual(balances.map(String).sort());
    },
  };
}
