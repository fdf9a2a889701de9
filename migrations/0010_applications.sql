-- Up Migration

-- For applications: hex, tables without raw rows, cheap reads, and a cheaper head.

alter table evm.subscriptions
  add hex boolean not null default false,
  add store_raw boolean not null default true;

comment on column evm.subscriptions.hex is
  'Its view and its decoded tables hold addresses, hashes and bytes as lower-case 0x text, which '
  'compares without regard to case.';
comment on column evm.subscriptions.store_raw is
  'False, with an abi: only the decoded rows and failures are kept. There is then no view, and an '
  'edit fetches again.';

alter table evm_private.matchers
  add store_raw boolean not null default true,
  -- The includes that are stored. The others are read only for the sake of decoding.
  add kept_includes text[];
update evm_private.matchers set kept_includes = includes where true;
alter table evm_private.matchers alter kept_includes set not null;

do $$
begin
  create collation evm.caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
exception when feature_not_supported then
  create collation evm.caseless (locale = 'C');
end;
$$;

comment on collation evm.caseless is
  'How hex text compares: without regard to case, if the server has ICU.';

-- Indexes that a runner has yet to build, without locking their tables.
create table evm_private.due_indexes (
  subscription text not null,
  chain_id bigint not null,
  relation text not null,
  field text not null,
  noted_at timestamptz not null default now(),
  primary key (subscription, relation, field)
);

insert into evm_private.due_indexes (subscription, chain_id, relation, field)
select subscription, chain_id, format('evm_decoded.%I', table_name), field
from evm_private.decoders
join evm_private.matchers using (subscription)
cross join unnest('{block_number,block_time}'::text[]) as field;

alter table evm_private.accounts
  -- Its newest anchor plus its stored diffs, which are all in these blocks. NULL without an anchor.
  add tally numeric,
  add tallied_from bigint,
  -- NULL while a tally is due.
  add tallied_to bigint;

create index accounts_by_tally on evm_private.accounts (chain_id, tallied_to);
create index accounts_by_token on evm_private.accounts (token);

alter table evm.chains
  drop constraint chains_verify_check,
  add constraint chains_verify_check check (verify in ('links', 'roots', 'trust'));

comment on column evm.chains.verify is
  'links checks that replies agree with their block; roots also recomputes the block hash and the '
  'transactions and receipts roots; trust follows the head by ranges, and believes a node that '
  'gives no logs.';

-- Ordered logs of the changes to subscriptions' rows, and their delivery.

create table evm.feeds (
  name text primary key,
  subscriptions text[] not null,
  final_only boolean not null default false,
  from_block bigint,
  enabled boolean not null default true,
  url text,
  secret text,
  headers jsonb,
  max_body_bytes integer not null default 100000
);

comment on table evm.feeds is
  'Ordered logs of the changes to subscriptions'' rows. Whoever applies one in order holds exactly '
  'those rows.';
comment on column evm.feeds.name is 'A lower-case identifier.';
comment on column evm.feeds.subscriptions is
  'Whose rows it carries: the decoded rows, or without an abi those of the view.';
comment on column evm.feeds.final_only is 'True: it carries the rows of final blocks only.';
comment on column evm.feeds.from_block is
  'The first block whose rows it carries, on each of its chains. NULL: all rows.';
comment on column evm.feeds.enabled is
  'False pauses the writing and the delivery of events. Nothing is lost.';
comment on column evm.feeds.url is
  'Makes it a webhook, to which runners POST the events. ${EVM_NAME} is filled from their '
  'environment, here and in secret and headers.';
comment on column evm.feeds.secret is
  'The key that signs deliveries: whsec_ and base64, or several with spaces between. Made for you '
  'if NULL.';
comment on column evm.feeds.headers is 'More HTTP headers for each delivery, as an object.';
comment on column evm.feeds.max_body_bytes is
  'The most bytes in one delivery. An event that is larger goes alone.';

-- No foreign key names a feed: its check would make a landing wait for whoever edits the feed.

-- Rows of these blocks may have changed. Writers only append, so they never wait for a feed.
create table evm_private.feed_changes (
  feed text not null,
  chain_id bigint not null,
  blocks int8multirange not null
);

create index on evm_private.feed_changes (feed, chain_id);

create table evm_private.feed_cursors (
  feed text not null,
  chain_id bigint not null,
  -- The last block that was written in chain order.
  through bigint not null default -1,
  -- The last row of evm.reorgs that `through` accounts for.
  fence bigint not null default 0,
  -- Blocks up to `through` that must be compared again.
  late int8multirange not null default '{}',
  -- Where that goes on, so that changes which keep coming cannot starve the higher blocks.
  late_from bigint not null default 0,
  failures integer not null default 0,
  failed_at timestamptz,
  error text,
  primary key (feed, chain_id)
) with (fillfactor = 20);

-- A row is kept as a line: the id of its template and its values, with tabs between. The template
-- holds what all rows of a table share, and outlives the table.
create table evm_private.feed_templates (
  feed text not null,
  id integer not null,
  subscription text not null,
  template text not null,
  primary key (feed, id)
);

-- What a reader holds once it has applied every event.
create table evm_private.feed_blocks (
  feed text not null,
  chain_id bigint not null,
  block_number bigint not null,
  line_count integer not null,
  lines text[] not null,
  -- Hashes of the lines that were pruned, so that fetching them again sends nothing.
  pruned bigint[] not null default '{}',
  -- If not NULL, the lines are also the inserts that end here, which saves writing them twice.
  last_position bigint,
  primary key (feed, chain_id, block_number)
);

create index on evm_private.feed_blocks (feed, last_position);

-- The other events that await their acknowledgement, in runs of one action and block.
create table evm_private.feed_events (
  feed text not null,
  last_position bigint not null,
  chain_id bigint not null,
  block_number bigint not null,
  action text not null,
  lines text[] not null,
  primary key (feed, last_position)
);

-- The default method would take longer than all the rest of writing a feed.
do $$
begin
  alter table evm_private.feed_blocks alter lines set compression lz4;
  alter table evm_private.feed_events alter lines set compression lz4;
exception when feature_not_supported then
  alter table evm_private.feed_blocks alter lines set storage external;
  alter table evm_private.feed_events alter lines set storage external;
end;
$$;

-- Apart from the cursors, because a reader keeps this row locked while it works.
create table evm_private.feed_readers (
  feed text primary key,
  -- Keeps the ids of deliveries apart from those of any other feed of this name.
  token uuid not null default gen_random_uuid(),
  position bigint not null default 0,
  acknowledged_at timestamptz,
  -- The last position of the delivery that is under way, so that a retry has the same body.
  batch_end bigint,
  -- Whether the feed was edited since that was last posted, perhaps to give it another receiver.
  is_edited boolean not null default false,
  failures integer not null default 0,
  failed_at timestamptz,
  error text,
  retry_at timestamptz,
  -- The time that the receiver asked for, which not even a restart brings forward.
  not_before timestamptz
) with (fillfactor = 20);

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

-- Finds the other spellings of a watchlist's name. The expression is evm_private.watchlist_key's.
-- A list whose name is plain has no entry here.
create index watchlist_addresses_by_key
on evm.watchlist_addresses (
  lower(btrim(watchlist, E' \t\r\n\u00A0\u200B\u200E\u200F\uFEFF') collate "C"), watchlist)
where watchlist <> lower(btrim(watchlist, E' \t\r\n\u00A0\u200B\u200E\u200F\uFEFF') collate "C");
