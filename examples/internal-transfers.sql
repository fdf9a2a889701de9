-- Ether that contracts sent to an address, here Uniswap's V2 router. No log or receipt shows it.
-- Needs chain 1 with an endpoint that can trace, and a runner.
--   pg-evm sql -f examples/internal-transfers.sql

insert into evm.subscriptions (name, chain_id, hex, dataset, to_address, from_block, to_block)
values ('router_income', 1, true, 'native_transfers',
        '{0x7a250d5630B4cF539739dF2C5dAcb4c659F2488D}', 17053184, 17053184)
on conflict do nothing;

call evm.wait('router_income');

select block_number,
       tx_hash as transaction,
       trace_address,
       from_address as sender,
       trim_scale(value * 1e-18) as ether
from evm_decoded.router_income
where trace_address <> '{}'
order by block_number, tx_index, trace_address;
