-- A wallet's statement: every change of its ether balance, with the reason and a running balance.
-- Needs chain 1 with an endpoint that can trace, and a runner.
--   pg-evm sql -f examples/wallet-statement.sql

insert into evm.subscriptions (name, chain_id, hex, dataset, address, from_block, to_block)
values ('wallet', 1, true, 'native_balances', '{0xde0B295669a9FD93d5F28D9Ec85E40f4cb697BAe}',
        19000000, 19000100)
on conflict do nothing;

call evm.wait('wallet');

select block_number,
       block_time,
       tx_hash as transaction,
       reason,
       counterparty,
       trim_scale(amount * 1e-18) as ether,
       trim_scale((
         evm.balance_at(chain_id, address, block_number - 1)
           + sum(amount) over (partition by address, block_number order by diff_index)
       ) * 1e-18) as balance
from evm_decoded.wallet
order by block_number, diff_index;
