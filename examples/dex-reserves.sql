-- Every Uniswap V2 pair that the factory creates in a period, its swaps, and a handler that keeps
-- each pair's reserves and volume. A reorg takes the handler's writes back by itself.
-- Needs chain 1 and a runner. Leave out to_block to follow the chain.
--   pg-evm sql -f examples/dex-reserves.sql

insert into evm.subscriptions (name, chain_id, hex, address, from_block, to_block, abi)
values ('uniswap', 1, true, '{0x5C69bEe701ef814a2B6a3EDD4B1652CB9cc5aA6f}', 10000835, 10100000,
        'event PairCreated(address indexed token0, address indexed token1, address pair, uint256)')
on conflict do nothing;

insert into evm.factories (watchlist, subscription, event, argument)
values ('uniswap_pairs', 'uniswap', 'PairCreated', 'pair')
on conflict do nothing;

insert into evm.subscriptions (name, chain_id, hex, watchlist, from_block, to_block, abi)
values ('pairs', 1, true, 'uniswap_pairs', 10000835, 10100000, '
  event Sync(uint112 reserve0, uint112 reserve1)
  event Swap(address indexed sender, uint256 amount0In, uint256 amount1In,
             uint256 amount0Out, uint256 amount1Out, address indexed to)')
on conflict do nothing;

create table if not exists pools (
  pair text primary key,
  token0 text not null,
  token1 text not null,
  reserve0 numeric not null default 0,
  reserve1 numeric not null default 0,
  swaps bigint not null default 0,
  volume0 numeric not null default 0
);

create or replace function keep_pools(chain_id bigint, from_block bigint, to_block bigint)
returns void
language sql
as $$
  insert into pools (pair, token0, token1)
  select pair, token0, token1
  from evm_decoded.uniswap_pair_created
  where chain_id = keep_pools.chain_id and block_number between from_block and to_block;

  update pools
  set reserve0 = latest.reserve0, reserve1 = latest.reserve1
  from (
    select distinct on (address) address, reserve0, reserve1
    from evm_decoded.pairs_sync
    where chain_id = keep_pools.chain_id and block_number between from_block and to_block
    order by address, block_number desc, log_index desc
  ) as latest
  where pools.pair = latest.address;

  -- Adding is safe, because no block is handled twice.
  update pools
  set swaps = pools.swaps + traded.swaps, volume0 = pools.volume0 + traded.volume0
  from (
    select address, count(*) as swaps, sum(amount0_in + amount0_out) as volume0
    from evm_decoded.pairs_swap
    where chain_id = keep_pools.chain_id and block_number between from_block and to_block
    group by address
  ) as traded
  where pools.pair = traded.address;
$$;

insert into evm.handlers (name, subscriptions, function, tables)
values ('pools', '{uniswap,pairs}', 'keep_pools', '{pools}')
on conflict do nothing;

-- This waits for the handler too.
call evm.wait('pairs');

select state, handled_through, lag_blocks from evm.handler_status where name = 'pools';

select pair, reserve0, reserve1, swaps, volume0
from pools
order by swaps desc
limit 10;
