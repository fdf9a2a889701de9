-- A column that is NULL here takes the default of the chain's family, in apply_chain_presets.
create or replace view evm_private.chain_presets (chain_id, name, family, safe_depth, wrappers) as
  values
    (1::bigint, 'mainnet', 'ethereum', null::integer,
      '{0xc02aaa39b223fe8d0a0e5c4f27ead9083c756cc2}'::text[]),
    (3, 'ropsten', 'ethereum', null, '{0xc778417e063141139fce010982780140aa0cd5ab}'),
    (5, 'goerli', 'ethereum', null, '{0xb4fbf271143f4fbf7b91a5ded31805e42b2208d6}'),
    (17000, 'holesky', 'ethereum', null, '{0x94373a4919b3240d86ea41593d5eba789fef3848}'),
    (560048, 'hoodi', 'ethereum', null, null),
    (11155111, 'sepolia', 'ethereum', null,
     '{0xfff9976782d46cc05630d1f6ebab18b2324d6b14,0x7b79995e5f793a07bc00c21412e50ecae098e7f9}'),
    (10, 'optimism', 'op_stack', null, null),
    (420, 'optimism-goerli', 'op_stack', null, null),
    (11155420, 'optimism-sepolia', 'op_stack', null, null),
    (8453, 'base', 'op_stack', 216000, null),
    (84531, 'base-goerli', 'op_stack', null, null),
    (84532, 'base-sepolia', 'op_stack', 216000, null),
    (130, 'unichain', 'op_stack', 43200, null),
    (480, 'world-chain', 'op_stack', null, null),
    (1135, 'lisk', 'op_stack', null, null),
    (1868, 'soneium', 'op_stack', null, null),
    (34443, 'mode', 'op_stack', null, null),
    (57073, 'ink', 'op_stack', 43200, null),
    (7777777, 'zora', 'op_stack', null, null),
    (42161, 'arbitrum', 'arbitrum', null, null),
    (42170, 'arbitrum-nova', 'arbitrum', null, null),
    (421614, 'arbitrum-sepolia', 'arbitrum', null, null),
    (137, 'polygon', 'polygon', 512, '{0x0d500b1d8e8ef31e21c99d1db9a6444d3adf1270}'),
    (80002, 'polygon-amoy', 'polygon', 512, null),
    (56, 'bsc', 'bsc', null, '{0xbb4cdb9cbd36b01bd1cbaebf2de08d9173bc095c}'),
    (97, 'bsc-testnet', 'bsc', null, null),
    (100, 'gnosis', 'gnosis', 96, '{0xe91d153e0b41518a2ce8dd3d7944fa863463a97d}'),
    (10200, 'chiado', 'gnosis', 96, null),
    (534352, 'scroll', 'scroll', null, null),
    (534351, 'scroll-sepolia', 'scroll', null, null),
    (324, 'zksync', 'zksync', null, null),
    (300, 'zksync-sepolia', 'zksync', null, null),
    (43114, 'avalanche', 'avalanche', null, '{0xb31f66aa3c1e785363f0875a1b74e27b85fd66c7}'),
    (43113, 'avalanche-fuji', 'avalanche', null, null),
    (42220, 'celo', 'celo', null, null),
    (11142220, 'celo-sepolia', 'celo', null, null),
    (5000, 'mantle', 'mantle', null, null),
    (5003, 'mantle-sepolia', 'mantle', null, null),
    (25, 'cronos', 'unknown', null, null),
    (143, 'monad', 'unknown', null, '{0x3bd359c1119da7da1d913d1c4d2b7c461115433a}'),
    (204, 'opbnb', 'unknown', null, '{0x4200000000000000000000000000000000000006}'),
    (999, 'hyperevm', 'unknown', null, '{0x5555555555555555555555555555555555555555}'),
    (1329, 'sei', 'unknown', null, null),
    (4217, 'tempo', 'unknown', null, null),
    (59144, 'linea', 'unknown', null, '{0xe5d7c2a44ffddf6b295a15c148167daaaf5cf34f}'),
    (60808, 'bob', 'unknown', null, '{0x4200000000000000000000000000000000000006}'),
    (81457, 'blast', 'unknown', 21600, null),
    (167000, 'taiko', 'unknown', null, '{0xa51894664a773981c6c112c43ce576f315d5b1b6}');

create or replace view evm_private.caveat_presets (chain_id, about, until_block, caveat) as
  values
    (5::bigint, 'balances', 7382819::bigint,
     'before the Merge, fees went to a signer whom the header does not name'),
    (10, 'balances', 105235064, 'before Bedrock, the chain had other fee and deposit rules'),
    (420, 'balances', 4061225, 'before Bedrock, the chain had other fee and deposit rules'),
    (42161, 'balances', 22207819, 'before Nitro, the chain had other fee and deposit rules'),
    (42220, 'balances', 31056501, 'before it became a rollup, the chain had other rules'),
    (5000, 'balances', null, 'before March 2025, a sponsor could pay part of a sender''s fee'),
    (5003, 'balances', null, 'before March 2025, a sponsor could pay part of a sender''s fee'),
    (137, 'logs', 80084800, 'bor gives the logs of state syncs only if it runs with --bor.logs'),
    (80002, 'logs', 28899616, 'bor gives the logs of state syncs only if it runs with --bor.logs'),
    (999, 'logs', null, 'standard nodes hide system transactions and their logs'),
    (1329, 'logs', null, 'eth_getLogs leaves out the logs that stand for CosmWasm activity');

create or replace function evm_private.is_local(chain_id bigint)
returns boolean
language sql immutable
return chain_id in (1337, 31337);

comment on function evm_private.is_local is
  'Whether this is the id of anvil, Hardhat or geth on a developer''s machine.';

create or replace function evm_private.family_of_release(chain_id bigint)
returns text
language sql stable
return coalesce(
  (select preset.family from evm_private.chain_presets as preset
   where preset.chain_id = family_of_release.chain_id
     and preset.family in ('ethereum', 'op_stack')),
  case when evm_private.is_local(chain_id) then 'ethereum' else 'unknown' end);

comment on function evm_private.family_of_release is
  'The family whose rules the first release applied to a chain, and so its stored diffs follow.';

create or replace function evm_private.apply_chain_presets()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  preset evm_private.chain_presets;
  -- What is believed of nodes goes by the preset. A family that a user names decides only rules.
  family text;
begin
  select * into preset from evm_private.chain_presets as known where known.chain_id = new.chain_id;
  family := coalesce(preset.family, 'unknown');
  new.family := coalesce(evm_private.keyword(new.family), preset.family,
    case when evm_private.is_local(new.chain_id) then 'ethereum' else 'unknown' end);

  new.name := coalesce(new.name, preset.name, 'chain-' || new.chain_id);
  new.poll_interval := coalesce(new.poll_interval, case family
    when 'ethereum' then interval '2 seconds' else interval '1 second' end);
  -- Three epochs on Ethereum; the twelve-hour sequencing window on the OP Stack.
  new.safe_depth := coalesce(new.safe_depth, preset.safe_depth, case family
    when 'ethereum' then 96 when 'op_stack' then 21600 when 'arbitrum' then 7200 else 256 end);
  new.trust_bloom := coalesce(new.trust_bloom, family in ('ethereum', 'op_stack'));
  new.receipts_optional := coalesce(new.receipts_optional, new.chain_id = 25);
  new.byzantium_block := coalesce(new.byzantium_block, case new.chain_id
    when 1 then 4370000 when 3 then 1700000 else 0 end);
  if new.family = 'op_stack' and old.family <> new.family then
    new.wrappers := nullif(new.wrappers, '{}');
  end if;
  new.wrappers := coalesce(new.wrappers, preset.wrappers, case new.family
    when 'op_stack' then '{0x4200000000000000000000000000000000000006}'::text[] else '{}' end);
  new.balance_source := coalesce(new.balance_source, 'rules');
  if new.native_withdrawals is null
    or new.family <> old.family and 'gnosis' in (new.family, old.family)
  then
    new.native_withdrawals := new.family <> 'gnosis';
  end if;
  new.trust_nonce := coalesce(new.trust_nonce,
    family in ('ethereum', 'op_stack', 'bsc') or evm_private.is_local(new.chain_id)
    -- Or a search would look for withdrawals in balances that they do not change.
    or family = 'gnosis' and not new.native_withdrawals);

  -- In the remaining columns NULL has a meaning of its own, which an UPDATE may choose.
  if tg_op = 'INSERT' or old.family is null then
    new.cancun_block := coalesce(new.cancun_block, case new.chain_id
      when 137 then 54876000 when 80002 then 5423600 end);
    select coalesce(new.log_caveat, min(caveat)),
           coalesce(new.all_logs_from_block, min(until_block))
    into new.log_caveat, new.all_logs_from_block
    from evm_private.caveat_presets as known
    where known.chain_id = new.chain_id and about = 'logs';
  end if;
  if tg_op = 'UPDATE' then
    return new;
  end if;
  new.cancun_time := coalesce(new.cancun_time, to_timestamp(case new.chain_id
    when 1 then 1710338135 when 5 then 1705473120
    when 17000 then 1707305664 when 11155111 then 1706655072 end));
  select coalesce(new.balance_caveat, min(caveat)), coalesce(new.exact_from_block, min(until_block))
  into new.balance_caveat, new.exact_from_block
  from evm_private.caveat_presets as known
  where known.chain_id = new.chain_id and about = 'balances' and new.family = family;
  return new;
end;
$$;

create or replace trigger apply_presets
before insert or update on evm.chains
for each row execute function evm_private.apply_chain_presets();

create or replace function evm_private.add_preset_rules()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  insert into evm.block_rewards (chain_id, from_block, reward, proof_of_work)
  select era.chain_id, era.from_block, era.ether * 1e18, true
  from (
    values
      (1, 1, 5), (1, 4370000, 3), (1, 7280000, 2), (1, 15537394, 0),
      (3, 1, 5), (3, 1700000, 3), (3, 4230000, 2),
      (11155111, 1, 2)
  ) as era (chain_id, from_block, ether)
  where era.chain_id = new.chain_id
  on conflict do nothing;

  perform evm_private.add_fee_presets(new.chain_id);

  insert into evm.irregular_transfers
    (chain_id, block_number, transfer_index, from_address, to_address, value, reason)
  select new.chain_id, 1920000, row_number() over (order by account.address collate "C") - 1,
         account.address, '0xbf4ed7b27f1d666546e30d74d50d173d20bca754', account.balance, 'dao_fork'
  from evm_private.dao_fork_accounts as account
  where new.chain_id = 1
  on conflict do nothing;
  return null;
end;
$$;

create or replace trigger add_preset_rules
after insert on evm.chains
for each row execute function evm_private.add_preset_rules();
