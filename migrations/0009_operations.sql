-- Up Migration

-- One inconsistency that evm.validate found.
create type evm_private.finding as (
  block_number bigint,
  subscription text,
  table_name text,
  kind text,
  problem text
);

-- Has its row once evm.partition_tables has been called.
create table evm_private.partitioning (
  singleton boolean primary key default true check (singleton),
  blocks_per_partition bigint not null
);
