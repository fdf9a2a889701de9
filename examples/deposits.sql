-- USDC deposits to customers' addresses. Each shows as pending at once, and is credited exactly
-- once, when its block is final. `listen deposits` hears each credit, and `listen evm` each block.
-- Needs chain 1 and a runner. On mainnet a block is final after about 13 minutes.
--   pg-evm sql -f examples/deposits.sql

create table if not exists deposit_addresses (address text primary key, customer text not null);

create table if not exists credits (
  block_number bigint,
  log_index bigint,
  tx_hash text not null,
  customer text not null,
  amount numeric not null,
  primary key (block_number, log_index)
);

-- With no from_block, it starts at the head.
insert into evm.subscriptions (name, chain_id, hex, dataset, token, watchlist)
values ('deposits', 1, true, 'token_transfers', '{0xA0b86991c6218b36c1d19D4a2e9Eb0cE3606eB48}',
        'deposit_addresses')
on conflict do nothing;

-- A fresh address has no past, so it is watched from the head on, and costs no backfill.
create or replace function open_account(customer text, address text)
returns void
language sql
as $$
  insert into deposit_addresses values (evm.hex(address), customer);
  insert into evm.watchlist_addresses (watchlist, address, from_block)
  select 'deposit_addresses', address, head_block from evm.status where name = 'deposits';
$$;

create or replace function credit_deposits(chain_id bigint, from_block bigint, to_block bigint)
returns void
language sql
as $$
  with credited as (
    insert into credits
    select transfer.block_number, transfer.log_index, transfer.tx_hash, account.customer, transfer.value
    from evm_decoded.deposits as transfer
    join deposit_addresses as account on account.address = transfer.to_address
    where transfer.block_number between from_block and to_block
    -- credits is not among the handler's tables, so even evm.reset_handler pays nobody twice.
    on conflict do nothing
    returning customer, amount
  )
  select pg_notify('deposits', json_build_object('customer', customer, 'amount', sum(amount)::text)::text)
  from credited
  group by customer;
$$;

insert into evm.handlers (name, subscriptions, function, final_only)
values ('credit_deposits', '{deposits}', 'credit_deposits', true)
on conflict do nothing;

create or replace view pending_deposits as
select account.customer, transfer.value as amount, transfer.block_number, transfer.tx_hash
from evm_decoded.deposits as transfer
join deposit_addresses as account on account.address = transfer.to_address
where not exists (
  select from credits
  where (credits.block_number, credits.log_index) = (transfer.block_number, transfer.log_index));

listen deposits;
call evm.wait('deposits');

-- Next: select open_account('ada', '0x…');
select customer, amount, tx_hash as transaction from pending_deposits;
