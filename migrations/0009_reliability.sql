-- Up Migration

-- One word for one idea, as in the glossary.

alter table evm_private.chain_state rename released_block to handed_over_block;
alter table evm_private.progress rename span_settled to span_is_steady;
alter table evm_private.handler_cursors rename settled_block to permanent_block;
alter table if exists evm_private.handler_places rename settled_block to permanent_block;
alter table if exists evm_private.handler_positions rename settled_block to permanent_block;
alter table if exists evm_private.handler_states rename settled_block to permanent_block;

-- What shows that no log is missing, and whose word was taken where nothing does.

-- A header's own account of its block, which the receipts must add up to.
alter table evm_private.recent_blocks add transaction_count integer, add gas_used bigint;

-- Times in milliseconds were taken for seconds. Without a time, the header is read again.
update evm_private.recent_blocks set block_time = null, logs_bloom = null
where block_time >= '10000-01-01Z';
update evm_private.chain_state set head_time = null where head_time >= '10000-01-01Z';

-- The first block that the chain reached while the subscription was waiting for it. From here on,
-- blocks are followed and not history. NULL until the follower's next look.
alter table evm_private.progress add follows_from bigint;

-- The blocks whose logs were taken on an endpoint's word, to be read again if it is discredited.
-- A foreign key would make a landing wait for whoever is editing the endpoint.
create table evm_private.trusted_blocks (
  endpoint_id integer primary key,
  chain_id bigint not null,
  blocks int8multirange not null
) with (fillfactor = 50);

-- Earlier releases let the owner's default privileges through, and named endpoints after hosts that
-- may hold a key. Mending that needs functions of sql/, and must happen only once, since the owner
-- may later grant and name as it likes. So this asks sql/6-surface/access to do it.
select set_config('pg_evm.close_leaks', 'on', true);

comment on column evm.endpoints.name is
  'What logs and views call it, unique within the chain. By default its host, without the parts '
  'that may be a key.';

-- Locks that only our own functions can take, and what it takes to notice a stall.

-- Any role can take an advisory lock, and read its key in pg_locks. A row is locked only by those
-- who may write to it. No row is ever deleted, so nobody waits for one that goes away.
create table evm_private.locks (
  name text primary key,
  marks bigint not null default 0
) with (fillfactor = 50);

insert into evm_private.locks (name)
select kind || ' ' || chain_id from evm.chains, unnest('{chain,coverage,lookups}'::text[]) as kind
union all
select 'subscription ' || name from evm.subscriptions;

-- The edit lock has a table of its own, so that pg_locks shows who holds it.
create table evm_private.edit_lock (
  singleton boolean primary key default true check (singleton),
  marks bigint not null default 0
) with (fillfactor = 20);

insert into evm_private.edit_lock default values;

-- What an edit leaves for its transaction's commit.
create table evm_private.open_edits (
  id bigint generated always as identity primary key,
  subscription text not null,
  chain_id bigint not null,
  -- The list that the subscription is new to.
  watchlist text
);

-- Since when each subscription has lacked a confirmed block, as far as the follower has seen.
create table evm_private.lags (
  subscription text primary key,
  chain_id bigint not null,
  since timestamptz not null default now()
);

alter table evm_private.runners
  -- A runner with nothing to do counts as alive until then, without another heartbeat.
  add resting_until timestamptz,
  -- The chains on which it has long owed a successful look.
  add overdue bigint[] not null default '{}';

-- When the lease was last taken from a runner that was alive, but late.
alter table evm_private.chain_state add seized_at timestamptz;

-- A look of the earlier release that waits behind this upgrade would go on under the old locks.
update evm_private.chain_state set follower = null where follower is not null;

-- `create or replace` cannot give these the arguments or columns that they have now.
drop function if exists
  evm_private.advance_head, evm_private.block_chain, evm_private.decode_range,
  evm_private.decoded_member_sql, evm_private.decoder_queries, evm_private.define_view,
  evm_private.delete_decoded, evm_private.digest_rows, evm_private.drop_waiting_jobs,
  evm_private.end_look, evm_private.explain_history, evm_private.find_fork,
  evm_private.finish_landing, evm_private.follow, evm_private.hashed_member_sql,
  evm_private.headers, evm_private.linked_headers, evm_private.member_sql, evm_private.next_span,
  evm_private.normalize_staged, evm_private.resolve_times, evm_private.schedule_range,
  evm_private.tick, evm_private.uncover, evm_private.undo_fork, evm_private.unqueued;
