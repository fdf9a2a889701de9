-- Up Migration

-- Watchlists on arguments, contract reads as a dataset, rollups, and handlers that outlast edits.

alter table evm.subscriptions
  add watchlist_arguments text[],
  add every_blocks bigint,
  add after_subscription text;

comment on column evm.subscriptions.watchlist_arguments is
  'The watchlist is held against these decoded arguments, any of them, and not against the emitter '
  'or the parties.';
comment on column evm.subscriptions.every_blocks is
  'For reads: call at the blocks whose number is a multiple of this.';
comment on column evm.subscriptions.after_subscription is
  'For reads: call at the end of each block in which that subscription has a match.';
comment on column evm.subscriptions.dataset is
  'What is matched: logs, blocks, transactions, receipts, traces, contracts, withdrawals, uncles, '
  'native_transfers, token_transfers, native_balances, token_balances, state_diffs, reads or '
  'pending_transactions.';
comment on column evm.subscriptions.arguments is
  'A filter on decoded values, such as {"value": {"gt": "1000"}}. For reads, the values to pass: '
  'constants, or "$column" of the match.';

-- The columns of decoded tables that the watchlist is held against. NULL: the dataset's own.
alter table evm_private.matchers add watched jsonb;

create type evm_private.call as (
  block_number bigint, block_time timestamptz, address bytea, input bytea, is_view boolean
);

-- Whether the addresses at which subscriptions expect a contract have one. NULL: not known.
create table evm_private.code_checks (
  chain_id bigint not null references evm.chains on delete cascade,
  address bytea not null,
  has_code boolean,
  asked_at timestamptz,
  primary key (chain_id, address)
);

-- Blocks that a subscription will do again, and that a handler may have seen. `predicate` gave the
-- rows of its view there. A landing compares, and tells handlers only of a difference.
create table evm_private.handler_doubts (
  subscription text not null,
  blocks int8multirange not null,
  predicate text not null
);

-- The columns of a handler's table, by position, as its undo log names them.
create table evm_private.handler_columns (
  handler text not null,
  table_name text not null,
  -- A number and no regclass, since positions mean nothing in a table that a dump has made again.
  relation bigint not null,
  names text[] not null,
  primary key (handler, table_name)
);

-- The rows of evm.reads that a handler inserted, which go when its call is undone.
create table evm_private.handler_reads (
  read_id bigint primary key references evm.reads on update cascade on delete cascade,
  handler text not null,
  call_id bigint
);

create index on evm_private.handler_reads (handler, call_id);

create table evm.rollups (
  name text primary key,
  subscriptions text[] not null,
  bucket interval not null,
  query text not null,
  enabled boolean not null default true,
  search_path text[] not null default current_schemas(false)
);

comment on table evm.rollups is
  'Queries whose results are kept for each stretch of time, in the table evm_decoded.<name>. A '
  'bucket is computed again whenever its rows change.';
comment on column evm.rollups.name is 'A lower-case identifier, which names the table.';
comment on column evm.rollups.subscriptions is 'The subscriptions whose rows the query reads.';
comment on column evm.rollups.bucket is
  'The length of a bucket, counted from 1970 in UTC: a second or more, or whole months.';
comment on column evm.rollups.query is
  'A SELECT in which $1 is the start of a bucket, and $2 the start of the next.';
comment on column evm.rollups.enabled is 'False pauses it.';
comment on column evm.rollups.search_path is
  'The schemas in which the query''s names are looked up. By default those in force at the INSERT.';

-- Rows of these blocks may have changed. Writers only append, so they never wait for a rollup.
create table evm_private.rollup_changes (
  rollup text not null,
  chain_id bigint not null,
  blocks int8multirange not null,
  noted_at timestamptz not null default clock_timestamp()
);

create index on evm_private.rollup_changes (rollup);

-- The blocks in which a bucket has had rows, since rows that are gone no longer tell their time.
create table evm_private.rollup_spans (
  rollup text not null,
  bucket timestamptz not null,
  chain_id bigint not null,
  from_block bigint not null,
  to_block bigint not null,
  primary key (rollup, bucket, chain_id)
) with (fillfactor = 70);

create index on evm_private.rollup_spans (rollup, chain_id, to_block);

-- Blocks that were pruned under a rollup. Unlike progress.pruned, they outlast a new from_block.
create table evm_private.rollup_prunes (
  rollup text not null,
  chain_id bigint not null,
  blocks int8multirange not null
);

create table evm_private.rollup_buckets (
  rollup text not null,
  bucket timestamptz not null,
  -- Since when it has to be computed again. NULL if it is up to date.
  due_since timestamptz,
  not_before timestamptz not null default '-infinity',
  computed_at timestamptz,
  error text,
  primary key (rollup, bucket)
) with (fillfactor = 70);

create index on evm_private.rollup_buckets (rollup, bucket) where due_since is not null;

-- They have other arguments now.
drop function if exists
  evm_private.decoded_member_sql, evm_private.delete_decoded, evm_private.digest_rows,
  evm_private.hashed_member_sql, evm_private.member_sql, evm_private.uncover;
