-- Chain data joined with an application's own table: the USDC that each customer sent and received.
-- Needs chain 1 and a runner.
--   pg-evm sql -f examples/customer-activity.sql

-- It stands for a table that you already have, with wallets as text, in any letter case.
create table if not exists customers (name text primary key, wallet text not null);
insert into customers
values ('Acme', '0x28C6c06298d514Db089934071355E5743bf21d60'),
       ('Globex', '0x88e6a0c2ddd26feeb64f039a2c41296fcb3f5640'),
       ('Initech', '0x000000000000000000000000000000000000dEaD')
on conflict do nothing;

insert into evm.watchlist_addresses (watchlist, address)
select 'customers', wallet from customers
on conflict do nothing;

insert into evm.subscriptions (name, chain_id, hex, dataset, token, watchlist, from_block, to_block)
values ('customer_usdc', 1, true, 'token_transfers', '{0xA0b86991c6218b36c1d19D4a2e9Eb0cE3606eB48}',
        'customers', 19000000, 19000100)
on conflict do nothing;

call evm.wait('customer_usdc');

-- With hex, addresses are text that equals yours in any letter case.
select customer.name,
       count(transfer.value) as transfers,
       trim_scale(coalesce(sum(value) filter (where to_address = wallet), 0) * 1e-6) as received,
       trim_scale(coalesce(sum(value) filter (where from_address = wallet), 0) * 1e-6) as sent
from customers as customer
left join evm_decoded.customer_usdc as transfer
  on customer.wallet in (transfer.from_address, transfer.to_address)
group by customer.name
order by customer.name;
