-- Up Migration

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
