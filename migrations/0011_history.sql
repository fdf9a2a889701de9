-- Up Migration

-- Finding the blocks that matter, so that the others need not be read.

alter table evm.subscriptions
  add search text not null default 'proven',
  add plain_accounts boolean not null default false;

comment on column evm.subscriptions.search is
  'How the blocks that matter are found, for datasets that otherwise read every block. proven '
  'skips what the chain''s state proves empty; indexed also believes trace_filter; or every_block.';
comment on column evm.subscriptions.plain_accounts is
  'You vouch that its addresses are held by keys, so that proven also serves those that have '
  'never sent a transaction.';

alter table evm.chains add trust_nonce boolean;

comment on column evm.chains.trust_nonce is
  'Whether an account without code can send or lose coin only by raising its nonce, as '
  'search = ''proven'' needs.';

alter table evm.endpoints add kind text not null default 'rpc';

comment on column evm.endpoints.kind is
  'rpc: a JSON-RPC node. sqd: an SQD Portal dataset, whose word is taken for final history.';

-- What the node said of an account at the end of a block. `code` is 0 for none, 1 for an EIP-7702
-- delegation and 2 for a contract. `sent` is 1 if the block has a transaction of the account.
-- A `late nonce` may be of a block that is not final, so it only helps to look for a key.
create table evm_private.probes (
  chain_id bigint not null references evm.chains on delete cascade,
  address bytea not null,
  what text not null check (what in ('nonce', 'balance', 'code', 'sent', 'late nonce')),
  block_number bigint not null,
  value numeric not null,
  primary key (address, what, chain_id, block_number)
);

-- The blocks for which an index was asked about an address or a selector, and those that it named.
create table evm_private.scans (
  chain_id bigint not null references evm.chains on delete cascade,
  way text not null,
  side text not null,
  subject bytea not null,
  scanned int8multirange not null,
  hits int8multirange not null,
  primary key (subject, side, way, chain_id)
) with (fillfactor = 50);

-- How far each subscription's search has come. It can be worked out again from probes and scans.
create table evm_private.searches (
  subscription text not null,
  -- Whether it is for new members of a watchlist alone.
  catches_up boolean not null,
  chain_id bigint not null,
  -- It holds for the matcher and the catch-ups up to this version, and while these ways are open.
  version bigint not null,
  ways text[] not null,
  begun int8multirange not null,
  searched int8multirange not null,
  clear int8multirange not null,
  -- The blocks for which asking about each account was judged cheaper than reading them.
  worth_probing int8multirange not null,
  -- The blocks that the last round was about, and the subjects that were not clear in all of them.
  last_inquired int8multirange not null,
  unclear_subjects bytea[] not null,
  -- Why some blocks could not be searched, and when that is tried again.
  obstacle text,
  expires_at timestamptz,
  searched_at timestamptz not null default now(),
  primary key (subscription, catches_up)
) with (fillfactor = 50);

-- A way of searching that has failed in some blocks, and is left alone there for a while.
create table evm_private.search_pauses (
  subscription text not null,
  way text not null,
  chain_id bigint not null,
  blocks int8multirange not null,
  attempts integer not null,
  ends_at timestamptz not null,
  problem text not null,
  primary key (subscription, way)
);

-- The blocks for which the endpoint's trace_filter was believed.
alter table evm_private.trusted_blocks add scanned int8multirange not null default '{}';

-- The blocks of a demand that a search has shown to have no match.
alter type evm_private.demand add attribute clear int8multirange;

-- Blocks in which an address or a selector is looked for. Only probes at the ends of the `frame`,
-- or within it, may be compared with each other.
create type evm_private.inquiry as (subject bytea, blocks int8multirange, frame int8range);

-- What is known of a subject in some blocks. They are `clear` of matches, a `hit` that must be
-- read, `open` until a `way` has been asked for `what`, or `unknown` for the reason in `what`.
create type evm_private.clue as (
  subject bytea, blocks int8multirange, verdict text, way text, what text, block_number bigint
);

-- A catch-up is kept for a while after its commit, however long its transaction was open.
alter table evm_private.catch_ups alter created_at set default clock_timestamp();
