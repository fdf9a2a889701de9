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
    (25, 'cronos', 'other', null, null),
    (324, 'zksync', 'other', null, null),
    (4217, 'tempo', 'other', null, null),
    (42220, 'celo', 'other', null, null),
    (43114, 'avalanche', 'other', null, '{0xb31f66aa3c1e785363f0875a1b74e27b85fd66c7}'),
    (59144, 'linea', 'other', null, null),
    (81457, 'blast', 'other', 21600, null),
    (534352, 'scroll', 'other', null, null);

create or replace function evm_private.apply_chain_presets()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  preset evm_private.chain_presets;
  family text;
begin
  select * into preset from evm_private.chain_presets as known where known.chain_id = new.chain_id;
  family := coalesce(preset.family, 'unknown');

  new.name := coalesce(new.name, preset.name, 'chain-' || new.chain_id);
  new.poll_interval := coalesce(new.poll_interval, case family
    when 'ethereum' then interval '2 seconds' else interval '1 second' end);
  -- Three epochs on Ethereum; the twelve-hour sequencing window on the OP Stack.
  new.safe_depth := coalesce(new.safe_depth, preset.safe_depth, case family
    when 'ethereum' then 96 when 'op_stack' then 21600 when 'arbitrum' then 7200 else 256 end);
  new.trust_bloom := coalesce(new.trust_bloom, family in ('ethereum', 'op_stack'));
  -- 1337 and 31337 are the ids of anvil, Hardhat and geth on a developer's machine.
  new.trust_nonce := coalesce(new.trust_nonce,
    family in ('ethereum', 'op_stack', 'bsc', 'gnosis') or new.chain_id in (1337, 31337));
  new.receipts_optional := coalesce(new.receipts_optional, new.chain_id = 25);
  new.byzantium_block := coalesce(new.byzantium_block, case new.chain_id
    when 1 then 4370000 when 3 then 1700000 else 0 end);
  new.wrappers := coalesce(new.wrappers, preset.wrappers, case family
    when 'op_stack' then '{0x4200000000000000000000000000000000000006}'::text[] else '{}' end);
  new.balance_source := coalesce(new.balance_source, case
    when family in ('arbitrum', 'polygon', 'bsc') then 'state_diffs' else 'rules' end);
  new.native_withdrawals := coalesce(new.native_withdrawals, family <> 'gnosis');

  -- In the remaining columns NULL has a meaning of its own, which an UPDATE may choose.
  if tg_op = 'UPDATE' then
    return new;
  end if;
  new.cancun_time := coalesce(new.cancun_time, to_timestamp(case new.chain_id
    when 1 then 1710338135 when 5 then 1705473120
    when 17000 then 1707305664 when 11155111 then 1706655072 end));
  new.exact_from_block := coalesce(new.exact_from_block, case new.chain_id
    when 5 then 7382819 when 10 then 105235064 when 420 then 4061225 end);
  new.balance_caveat := coalesce(new.balance_caveat, case
    when new.chain_id = 5
      then 'before the Merge, fees went to a signer whom the header does not name'
    when new.chain_id in (10, 420) then 'before Bedrock, the chain had other fee and deposit rules'
    when family = 'arbitrum' then 'a node''s state diffs may lack what ArbOS moves outside the EVM'
    when family = 'polygon'
      then 'state diffs may lack the coin that the bridge pays out by state sync'
    when family = 'bsc'
      then 'state diffs lack the fees that pass from the system account to validators'
    when family = 'gnosis' then 'the reward contract mints bridged coin outside any transaction'
    when family = 'other'
      then 'the chain has fee or mint rules of its own, for which there is no preset'
  end);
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

  insert into evm.fee_recipients (chain_id, fee, recipient, from_block)
  select preset.chain_id, vault.fee, vault.recipient, vault.from_block
  from evm_private.chain_presets as preset
  join (
    values
      ('op_stack', 'base_fee', '0x4200000000000000000000000000000000000019', 0),
      ('op_stack', 'l1_fee', '0x420000000000000000000000000000000000001a', 0),
      ('op_stack', 'operator_fee', '0x420000000000000000000000000000000000001b', 0),
      ('gnosis', 'base_fee', '0x6bbe78ee9e474842dbd4ab4987b3cefe88426a92', 0),
      -- Burned until Pectra, which is set by time. Its block is an estimate.
      ('gnosis', 'blob_fee', '0x6bbe78ee9e474842dbd4ab4987b3cefe88426a92', 39834365)
  ) as vault (family, fee, recipient, from_block) using (family)
  where preset.chain_id = new.chain_id
  on conflict do nothing;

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
