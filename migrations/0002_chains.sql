-- Up Migration

create table evm.chains (
  chain_id bigint primary key check (chain_id > 0),
  name text,
  enabled boolean not null default true,
  confirmations integer not null default 0 check (confirmations >= 0),
  finality_depth integer check (finality_depth >= 0),
  poll_interval interval check (poll_interval >= '10 milliseconds'),
  verify text not null default 'links' check (verify in ('links', 'roots')),
  safe_depth integer check (safe_depth >= 0),
  trust_bloom boolean,
  receipts_optional boolean,
  byzantium_block bigint,
  wrappers text[],
  balance_source text check (balance_source in ('rules', 'state_diffs'))
);

comment on table evm.chains is
  'The chains to index. Rules left NULL are filled from the presets of a known chain id.';
comment on column evm.chains.chain_id is 'The EIP-155 chain id.';
comment on column evm.chains.name is 'A name for people.';
comment on column evm.chains.enabled is 'False pauses all work on the chain.';
comment on column evm.chains.confirmations is 'How many blocks to stay behind the head.';
comment on column evm.chains.finality_depth is
  'Blocks this deep are final. NULL: the node''s finalized tag, else a safe depth.';
comment on column evm.chains.poll_interval is
  'How often to ask for the head when no WebSocket announces it.';
comment on column evm.chains.verify is
  'links checks that replies agree with their block; roots also recomputes the block hash and the transactions and receipts roots.';
comment on column evm.chains.safe_depth is
  'The finality depth to assume when the node has no usable finalized tag.';
comment on column evm.chains.trust_bloom is
  'Whether a header''s bloom covers every log, so that a miss saves a call.';
comment on column evm.chains.receipts_optional is
  'Whether a block may list a transaction that never ran and has no receipt.';
comment on column evm.chains.byzantium_block is 'The first block whose receipts have a status.';
comment on column evm.chains.wrappers is
  'WETH-style tokens, whose Deposit and Withdrawal events count as transfers.';
comment on column evm.chains.balance_source is
  'Whether native balance diffs come from the chain''s rules or from the node''s state diffs.';
