-- Up Migration

-- Whose rules a chain follows, and what its nodes are known to leave out.

alter table evm.chains
  add family text,
  add cancun_block bigint,
  add log_caveat text,
  add all_logs_from_block bigint;

comment on column evm.chains.family is
  'Whose rules move the native coin: ethereum, op_stack, arbitrum, polygon, bsc, gnosis, scroll, '
  'zksync, avalanche, celo or mantle. unknown: Ethereum''s are assumed, and evm.status says so.';
comment on column evm.chains.cancun_block is
  'Like cancun_time, for a chain that forks by block number. It counts where that is NULL.';
comment on column evm.chains.log_caveat is
  'Which logs this chain''s nodes are known to leave out, shown in evm.status. NULL: none.';
comment on column evm.chains.all_logs_from_block is
  'The block from which log_caveat no longer applies. NULL: it always does.';

-- Programs may upsert on the key of evm.fee_recipients, so that key cannot gain from_block.
create table evm.fee_eras (
  chain_id bigint not null references evm.chains on delete cascade,
  fee text not null
    check (fee in ('priority_fee', 'base_fee', 'blob_fee', 'l1_fee', 'operator_fee')),
  recipient text,
  from_block bigint not null check (from_block >= 0),
  primary key (chain_id, fee, from_block)
);

comment on table evm.fee_eras is
  'Changes of who receives a fee. Of a fee''s rows here and in evm.fee_recipients, the latest that '
  'has begun applies.';
comment on column evm.fee_eras.chain_id is 'The chain.';
comment on column evm.fee_eras.fee is 'priority_fee, base_fee, blob_fee, l1_fee or operator_fee.';
comment on column evm.fee_eras.recipient is
  'The account, in any hex spelling. NULL: as if the fee had no row.';
comment on column evm.fee_eras.from_block is 'The first block; the next row ends the era.';

-- The blocks whose native diffs were stored before the chain's family or balance_source changed.
-- Like the rows that it describes, this outlives the chain's row.
create table evm_private.former_rules (
  chain_id bigint primary key,
  blocks int8multirange not null
);
