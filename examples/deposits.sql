-- USDC deposits to customers' addresses. Each shows as pending at once, and is credited exactly
-- once, when its block is final, even if its address is added later. Your application listens to
-- `evm_feed` and calls credit_deposits(). `listen deposits` hears each credit.
-- Needs chain 1 and a runner. On mainnet a block is final after about 13 minutes.
--   pg-evm sql -f examples/deposits.sql

create table if not exists deposit_addresses (address text primary key, customer text not null);

create table if not exists credits (
  id bigint generated always as identity primary key,
  block_number bigint not null,
  log_index bigint not null,
  tx_hash text not null,
  customer text not null,
  amount numeric not null,
  -- False once the feed has taken the deposit back. In a final block no reorg does that, but
  -- closing its account does, and so may a repair. The credit stays, for you to review.
  is_watched boolean not null default true
);

create index if not exists credits_by_block on credits (block_number);

-- With no from_block, it starts at the head.
insert into evm.subscriptions (name, chain_id, hex, dataset, token, watchlist)
values ('deposits', 1, true, 'token_transfers', '{0xA0b86991c6218b36c1d19D4a2e9Eb0cE3606eB48}',
        'deposit_addresses')
on conflict do nothing;

insert into evm.feeds (name, subscriptions, final_only)
values ('deposits', '{deposits}', true)
on conflict do nothing;

-- A fresh address has no past, so it is watched from the head on, and costs no backfill. For one
-- that has been paid already, pass an earlier from_block.
create or replace function open_account(customer text, address text, from_block bigint default null)
returns void
language sql
as $$
  insert into deposit_addresses values (evm.hex(address), customer) on conflict do nothing;
  insert into evm.watchlist_addresses (watchlist, address, from_block)
  select 'deposit_addresses', evm.hex(address), coalesce(from_block, head_block)
  from evm.status where name = 'deposits';
$$;

create or replace function close_account(address text)
returns void
language sql
as $$
  delete from evm.watchlist_addresses
  where watchlist = 'deposit_addresses' and address_bytes = evm.address(close_account.address);
$$;

-- The credits and the acknowledgement commit together. Returns how many events it took, so call it
-- until that is 0.
create or replace function credit_deposits()
returns bigint
language plpgsql
as $$
declare
  event record;
  deposit credits;
  last_position bigint;
begin
  for event in select * from evm.read_feed('deposits', 1000) loop
    last_position := event.position;
    deposit := jsonb_populate_record(null::credits, event.data);
    if event.action = 'delete' then
      update credits set is_watched = false
      where (block_number, log_index) = (deposit.block_number, deposit.log_index);
      continue;
    end if;

    deposit.amount := event.data ->> 'value';
    select customer into deposit.customer from deposit_addresses
    where address = event.data ->> 'to_address';
    -- One that comes back pays nobody twice, as when an account is opened again, or when a repair
    -- gives its log another number.
    update credits set is_watched = true, log_index = deposit.log_index
    where id = (
      select min(id) from credits
      where not is_watched and (block_number, tx_hash, customer, amount)
        = (deposit.block_number, deposit.tx_hash, deposit.customer, deposit.amount));
    continue when found;

    insert into credits (block_number, log_index, tx_hash, customer, amount)
    values (deposit.block_number, deposit.log_index, deposit.tx_hash, deposit.customer,
            deposit.amount)
    returning * into deposit;
    perform pg_notify('deposits',
      (to_jsonb(deposit) || jsonb_build_object('amount', deposit.amount::text))::text);
  end loop;
  return evm.ack_feed('deposits', last_position);
end;
$$;

create or replace view pending_deposits as
select account.customer, transfer.value as amount, transfer.block_number, transfer.tx_hash
from evm_decoded.deposits as transfer
join deposit_addresses as account on account.address = transfer.to_address
where not exists (
  select from credits
  where (credits.block_number, credits.log_index) = (transfer.block_number, transfer.log_index));

call evm.wait('deposits');
select credit_deposits();

-- Next: select open_account('ada', '0x…');
select customer, amount, tx_hash as transaction from pending_deposits;
