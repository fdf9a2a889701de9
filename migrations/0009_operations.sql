-- Up Migration

-- One inconsistency that evm.validate found.
create type evm_private.finding as (
  block_number bigint,
  subscription text,
  table_name text,
  kind text,
  problem text
);
