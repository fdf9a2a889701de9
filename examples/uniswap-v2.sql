-- Uniswap V2, from the factory's address to what a dashboard needs. For another deployment, change
-- the chain, the address and the first block.

-- Pools, and every event of each from the block in which it was made.
insert into evm.subscriptions (name, chain_id, hex, from_block, address, abi)
values ('factory', 1, true, 10000835, '{0x5C69bEe701ef814a2B6a3EDD4B1652CB9cc5aA6f}',
        'event PairCreated(address indexed token0, address indexed token1, address pair, uint256)');

insert into evm.factories (watchlist, subscription, event, argument)
values ('pools', 'factory', 'PairCreated', 'pair');

insert into evm.subscriptions (name, chain_id, hex, from_block, watchlist, abi)
values ('pool', 1, true, 10000835, 'pools',
        'event Sync(uint112 reserve0, uint112 reserve1)
         event Swap(address indexed sender, uint256 amount0In, uint256 amount1In,
                    uint256 amount0Out, uint256 amount1Out, address indexed to)');

-- Symbols and decimals arrive in evm.tokens.
create function public.add_pool_tokens(chain bigint, from_block bigint, to_block bigint)
returns void language sql as $$
  select evm.add_token(chain, token0), evm.add_token(chain, token1)
  from evm_decoded.factory_pair_created
  where chain_id = chain and block_number between from_block and to_block;
$$;

insert into evm.handlers (name, subscriptions, function)
values ('pool_tokens', '{factory}', 'public.add_pool_tokens');

create view public.pools as
select pair, first.symbol as symbol0, second.symbol as symbol1,
       evm.units(reserve0, first.decimals) as reserve0,
       evm.units(reserve1, second.decimals) as reserve1
from evm_decoded.factory_pair_created as pool
left join evm.tokens as first
  on (first.chain_id, first.address) = (pool.chain_id, evm.address(token0))
left join evm.tokens as second
  on (second.chain_id, second.address) = (pool.chain_id, evm.address(token1))
left join lateral (
  select reserve0, reserve1 from evm_decoded.pool_sync where address = pair
  order by block_number desc, log_index desc limit 1
) as latest on true;

create index on evm_decoded.pool_sync (address, block_number, log_index);

-- Hourly candles of each pool's price, in the tokens' smallest units.
insert into evm.rollups (name, subscriptions, bucket, query)
values ('candles', '{pool}', '1 hour', $$
  select address as pair, min(price) as low, max(price) as high,
         (array_agg(price order by block_number, log_index))[1] as open,
         (array_agg(price order by block_number desc, log_index desc))[1] as close
  from evm_decoded.pool_sync, lateral (select reserve1 / reserve0) as spot (price)
  where block_time >= $1 and block_time < $2 and reserve0 > 0
  group by address
$$);

-- Every pool's supply of shares, about once a day.
insert into evm.subscriptions
  (name, chain_id, hex, from_block, dataset, watchlist, every_blocks, abi)
values ('shares', 1, true, 10000835, 'reads', 'pools', 7200,
        'function totalSupply() view returns (uint256 supply)');

-- The swaps of your users, whom you add to the list 'users' at any time. Any contract can emit
-- this event, so join with the pools.
insert into evm.subscriptions (name, chain_id, hex, from_block, watchlist, watchlist_arguments, abi)
values ('mine', 1, true, 10000835, 'users', '{sender,to}',
        'event Swap(address indexed sender, uint256 amount0In, uint256 amount1In,
                    uint256 amount0Out, uint256 amount1Out, address indexed to)');

-- Your application hears of each of them once: select * from evm.read_feed('my_swaps');
insert into evm.feeds (name, subscriptions) values ('my_swaps', '{mine}');
