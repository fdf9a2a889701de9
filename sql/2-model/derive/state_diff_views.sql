create or replace view evm.nonce_diffs as
select chain_id, block_number, block_time, tx_index, tx_hash, address,
       evm.uint256(before) as before, evm.uint256(after) as after
from evm.state_diffs
where field = 'nonce';

comment on view evm.nonce_diffs is
  'Each change of an account''s nonce, from evm.state_diffs.';
comment on column evm.nonce_diffs.chain_id is 'The chain.';
comment on column evm.nonce_diffs.block_number is 'The block.';
comment on column evm.nonce_diffs.block_time is 'The block''s timestamp.';
comment on column evm.nonce_diffs.tx_index is 'The transaction''s position in its block.';
comment on column evm.nonce_diffs.tx_hash is 'The transaction''s hash.';
comment on column evm.nonce_diffs.address is 'The account.';
comment on column evm.nonce_diffs.before is 'The old nonce.';
comment on column evm.nonce_diffs.after is 'The new nonce.';

create or replace view evm.code_diffs as
select chain_id, block_number, block_time, tx_index, tx_hash, address, before, after
from evm.state_diffs
where field = 'code';

comment on view evm.code_diffs is
  'Each change of an account''s code, from evm.state_diffs.';
comment on column evm.code_diffs.chain_id is 'The chain.';
comment on column evm.code_diffs.block_number is 'The block.';
comment on column evm.code_diffs.block_time is 'The block''s timestamp.';
comment on column evm.code_diffs.tx_index is 'The transaction''s position in its block.';
comment on column evm.code_diffs.tx_hash is 'The transaction''s hash.';
comment on column evm.code_diffs.address is 'The account.';
comment on column evm.code_diffs.before is 'The old code; empty if there was none.';
comment on column evm.code_diffs.after is 'The new code; empty if there is none.';

create or replace view evm.storage_diffs as
select chain_id, block_number, block_time, tx_index, tx_hash, address, slot, before, after
from evm.state_diffs
where field = 'storage';

comment on view evm.storage_diffs is
  'Each change of a storage slot, from evm.state_diffs.';
comment on column evm.storage_diffs.chain_id is 'The chain.';
comment on column evm.storage_diffs.block_number is 'The block.';
comment on column evm.storage_diffs.block_time is 'The block''s timestamp.';
comment on column evm.storage_diffs.tx_index is 'The transaction''s position in its block.';
comment on column evm.storage_diffs.tx_hash is 'The transaction''s hash.';
comment on column evm.storage_diffs.address is 'The account.';
comment on column evm.storage_diffs.slot is 'The slot, in 32 bytes.';
comment on column evm.storage_diffs.before is 'The old value, in 32 bytes.';
comment on column evm.storage_diffs.after is 'The new value, in 32 bytes.';

create or replace view evm.reported_balance_diffs as
select chain_id, block_number, block_time, tx_index, tx_hash, address,
       evm.uint256(before) as before, evm.uint256(after) as after,
       evm.uint256(after) - evm.uint256(before) as amount
from evm.state_diffs
where field = 'balance';

comment on view evm.reported_balance_diffs is
  'Each transaction''s net change of a native balance, as the node reports it in evm.state_diffs.';
comment on column evm.reported_balance_diffs.chain_id is 'The chain.';
comment on column evm.reported_balance_diffs.block_number is 'The block.';
comment on column evm.reported_balance_diffs.block_time is 'The block''s timestamp.';
comment on column evm.reported_balance_diffs.tx_index is
  'The transaction''s position in its block.';
comment on column evm.reported_balance_diffs.tx_hash is 'The transaction''s hash.';
comment on column evm.reported_balance_diffs.address is 'The account.';
comment on column evm.reported_balance_diffs.before is 'The old balance, in wei.';
comment on column evm.reported_balance_diffs.after is 'The new balance, in wei.';
comment on column evm.reported_balance_diffs.amount is 'The signed change, in wei.';
