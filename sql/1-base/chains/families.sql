-- has_logic:       whether derive/family_<name>.sql defines <name>_diffs. If not, rows are enough
-- parts:           what must be read of a block for its native balances, if not the usual
-- reads_logs:      whether its balances derive from logs too
-- transfer_gap:    what moves coin between accounts, and may have no row in evm.native_transfers
-- state_diff_gap:  what its nodes' state diffs leave out
create or replace view evm_private.families (
  name, has_logic, parts, reads_logs, transfer_gap, state_diff_gap
) as
values
  ('unknown', false, null::text[], false, null::text, null::text),
  ('ethereum', false, null, false, null, null),
  ('op_stack', false, null, false, null, null),
  ('scroll', false, null, false, null, null),
  ('arbitrum', true, null, false, null, 'fee accounts and refunds'),
  ('avalanche', true, null, false, null, 'imports and exports'),
  ('bsc', true, null, false, null, 'the fees that pass from the system account to validators'),
  ('celo', true, null, false, null, null),
  ('gnosis', true, null, true, null, 'the coin that the bridge mints'),
  ('mantle', true, null, false, null, null),
  ('polygon', true, null, true, 'most nodes do not trace what the bridge pays by state sync',
   'the coin that the bridge pays by state sync'),
  ('zksync', true, '{body,receipts}', true, null, 'balances, which a contract keeps');

comment on view evm_private.families is 'The values of evm.chains.family, and how each differs.';

create or replace function evm_private.fee_presets(chain evm.chains)
returns table (fee text, recipient text, from_block bigint, is_first boolean)
language sql immutable
as $$
with vault (family, chain_ids, fee, recipient, from_block) as (
  values
    ('op_stack', null::bigint[], 'base_fee', '0x4200000000000000000000000000000000000019',
     0::bigint),
    ('op_stack', null, 'l1_fee', '0x420000000000000000000000000000000000001a', 0),
    ('op_stack', null, 'operator_fee', '0x420000000000000000000000000000000000001b', 0),
    ('mantle', null, 'base_fee', '0x4200000000000000000000000000000000000019', 0),
    ('mantle', null, 'l1_fee', '0x420000000000000000000000000000000000001a', 0),
    ('mantle', null, 'operator_fee', '0x420000000000000000000000000000000000001b', 0),
    ('celo', null, 'base_fee', '0xcd437749e43a154c07f3553504c68fbfd56b8778', 0),
    ('celo', null, 'l1_fee', '0x420000000000000000000000000000000000001a', 0),
    ('celo', null, 'operator_fee', '0x420000000000000000000000000000000000001b', 0),
    ('scroll', null, 'priority_fee', '0x5300000000000000000000000000000000000005', 0),
    ('scroll', null, 'base_fee', '0x5300000000000000000000000000000000000005', 0),
    ('scroll', null, 'l1_fee', '0x5300000000000000000000000000000000000005', 0),
    ('avalanche', null, 'base_fee', '0x0100000000000000000000000000000000000000', 0),
    ('gnosis', '{100}', 'base_fee', '0x6bbe78ee9e474842dbd4ab4987b3cefe88426a92', 0),
    ('gnosis', '{100}', 'blob_fee', '0x6bbe78ee9e474842dbd4ab4987b3cefe88426a92', 0),
    ('gnosis', '{10200}', 'base_fee', '0x1559000000000000000000000000000000000000', 0),
    ('gnosis', '{10200}', 'blob_fee', '0x1559000000000000000000000000000000000000', 0),
    ('polygon', '{137}', 'base_fee', '0x70bca57f4579f58670ab2d18ef16e02c17553c38', 23850000),
    ('polygon', '{137}', 'base_fee', '0x7a8ed27f4c30512326878652d20fc85727401854', 50523000),
    ('polygon', '{137}', 'base_fee', '0x3ef57def668054dd750bd260526105c4eeef104f', 83756500),
    ('polygon', '{80002}', 'base_fee', '0xecdd77ce6f146ccf5dab707941d318bd50eed2c9', 73100)
)
select fee, recipient, from_block, from_block = min(from_block) over (partition by fee)
from vault
where vault.family = chain.family and coalesce(chain.chain_id = any (vault.chain_ids), true)
$$;

comment on function evm_private.fee_presets is 'Who receives a chain''s fees, by its family.';

create or replace function evm_private.add_fee_presets(chain_id bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  -- A fee that has a rule keeps it, and gets no later era either.
  with lacking as (
    select preset.* from evm.chains as chain, evm_private.fee_presets(chain) as preset
    where chain.chain_id = $1 and preset.fee not in (
      select rule.fee from evm.fee_recipients as rule where rule.chain_id = $1)
  ),
  first_eras as (
    insert into evm.fee_recipients (chain_id, fee, recipient, from_block)
    select $1, fee, recipient, from_block from lacking where is_first
  )
  insert into evm.fee_eras (chain_id, fee, recipient, from_block)
  select $1, fee, recipient, from_block from lacking where not is_first
  on conflict do nothing;
$$;

create or replace function evm_private.drop_fee_presets(chain evm.chains)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  delete from evm.fee_recipients
  where chain_id = chain.chain_id and (fee, recipient, from_block) in (
    select fee, recipient, from_block from evm_private.fee_presets(chain));
  delete from evm.fee_eras
  where chain_id = chain.chain_id and (fee, recipient, from_block) in (
    select fee, recipient, from_block from evm_private.fee_presets(chain));
$$;

-- A program that adds a chain and then its recipients must keep working once they are a preset.
create or replace function evm_private.replace_fee_preset()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  delete from evm.fee_recipients as rule
  using evm.chains as chain, evm_private.fee_presets(chain) as preset
  where (rule.chain_id, rule.fee) = (new.chain_id, evm_private.keyword(new.fee))
    and (rule.chain_id, rule.fee, rule.recipient, rule.from_block)
      = (chain.chain_id, preset.fee, preset.recipient, preset.from_block);
  return new;
end;
$$;

create or replace trigger replace_preset
before insert on evm.fee_recipients
for each row execute function evm_private.replace_fee_preset();
