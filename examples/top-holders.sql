-- The ten largest holders of a token. The subscription starts before PEPE was deployed, so it
-- sees every holder, and no holder's balance has to be asked of the node.
-- Needs chain 1 with an archive endpoint, and a runner.
--   pg-evm sql -f examples/top-holders.sql

insert into evm.subscriptions (name, chain_id, dataset, token, from_block, to_block)
values ('pepe_holders', 1, 'token_balances', '{0x6982508145454Ce325dDbE47a25d4ec3d2311933}',
        17046000, 17050000)
on conflict do nothing;

call evm.wait('pepe_holders');

select evm.hex(held.address) as holder,
       trim_scale(held.balance * ('1e-' || token.decimals)::numeric) as amount,
       token.symbol,
       round(100 * held.balance / sum(held.balance) over (), 2) as percent
from evm.balances as held
left join evm.tokens as token on (token.chain_id, token.address) = (held.chain_id, held.token)
where held.chain_id = 1
  and held.token = evm.address('0x6982508145454Ce325dDbE47a25d4ec3d2311933')
  and held.balance > 0
order by held.balance desc
limit 10;
