-- Up Migration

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

-- They have other arguments now.
drop function if exists
  evm_private.block_chain, evm_private.drop_waiting_jobs, evm_private.end_look,
  evm_private.schedule_range, evm_private.tick, evm_private.unqueued;
