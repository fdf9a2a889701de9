-- Each lock is a row of evm_private.locks. docs/architecture.md lists them, in the one order in
-- which they may be taken.
--
-- Postgres lets a new sharer of a row overtake whoever waits to have it alone. So a lock that can
-- be shared has a gate: sharers hold the row FOR KEY SHARE, but first try it FOR SHARE and let go.
-- Whoever wants it alone shuts the gate with FOR NO KEY UPDATE, and then waits with FOR UPDATE.

create or replace function evm_private.add_lock(name text)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  insert into evm_private.locks (name) values ($1) on conflict do nothing;
end;
$$;

comment on function evm_private.add_lock is
  'Makes the row of a lock. One that can be shared needs it before its first use.';

create or replace function evm_private.take_lock(name text)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  loop
    perform from evm_private.locks as lock where lock.name = $1 for no key update;
    exit when found;
    perform evm_private.add_lock(name);
  end loop;
end;
$$;

comment on function evm_private.take_lock is
  'Waits for a lock that one transaction holds at a time, and keeps it until the transaction ends.';

create or replace function evm_private.mark_lock(name text)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  insert into evm_private.locks as lock (name) values ($1)
  on conflict on constraint locks_pkey do update set marks = lock.marks + 1;
end;
$$;

comment on function evm_private.mark_lock is
  'Like take_lock, but leaves a mark. Above read committed, whoever takes the lock with a snapshot '
  'from before this commit gets a serialization failure, and so never acts on what it cannot see.';

create or replace function evm_private.limit_transaction()
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  if current_setting('pg_evm.is_limited', true) = 'on' then
    return;
  end if;
  perform set_config('pg_evm.is_limited', 'on', true);
  perform set_config(name, most, true)
  from (
    values ('idle_in_transaction_session_timeout', '20s'), ('lock_timeout', '10s')
  ) as limits (name, most)
  where current_setting(name)::interval not between '1 ms' and most::interval;
end;
$$;

comment on function evm_private.limit_transaction is
  'For a transaction that runners have to wait for: from now on it fails if it waits long for a '
  'lock, and its session ends if it is left idle. Shorter limits stay. Only the first call counts.';

create or replace function evm_private.locked_chains()
returns bigint[]
language sql
stable
as $$
  select coalesce(
    nullif(pg_catalog.current_setting('pg_evm.locked_chains', true), ''), '{}')::bigint[];
$$;

comment on function evm_private.locked_chains is
  'The chains whose lock this transaction holds. Any session can set the variable, so it decides '
  'only who queues for what, and never lets a chain''s lock be skipped.';

create or replace function evm_private.lock_edits()
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  -- A landing or a reorg edits a factory's list, when it is too late in the order for this lock.
  if evm_private.locked_chains() = '{}' then
    -- In two steps, so that only the holder has a RowExclusiveLock on the table.
    perform from evm_private.edit_lock for update;
    update evm_private.edit_lock set marks = marks + 1 where singleton;
    perform set_config('pg_evm.is_editing', 'on', true);
  end if;
end;
$$;

comment on function evm_private.lock_edits is
  'Lets one transaction at a time edit, so that edits cannot deadlock with each other. No landing '
  'and no reorg waits for it.';

create or replace function evm_private.queue_edit()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  perform evm_private.lock_edits();
  return null;
end;
$$;

comment on function evm_private.queue_edit is
  'Takes the edit lock before a statement has locked any row that the holder may come to need.';

create or replace function evm_private.lock_history(chain_id bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.mark_lock('history ' || chain_id);
$$;

comment on function evm_private.lock_history is
  'Keeps edits of the chain and its rollbacks, prunes and imports apart. Landings go on.';

create or replace function evm_private.begin_edit(chain_id bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.lock_edits();
  select evm_private.lock_history(chain_id);
  select evm_private.limit_transaction();
$$;

comment on function evm_private.begin_edit is
  'The first step of a user''s operation on a chain, unless lock_subscriptions is.';

create or replace function evm_private.lock_chain_shared(chain_id bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  locked constant bigint[] := evm_private.locked_chains();
begin
  -- Whoever has shut the gate may be waiting for this very transaction.
  if chain_id <> all (locked) then
    begin
      perform from evm_private.locks where name = 'chain ' || chain_id for share;
      raise sqlstate 'EV900';
    exception when sqlstate 'EV900' then
      perform set_config('pg_evm.locked_chains', (locked || chain_id)::text, true);
    end;
  end if;
  perform from evm_private.locks where name = 'chain ' || chain_id for key share;
end;
$$;

comment on function evm_private.lock_chain_shared is
  'Keeps rollbacks, prunes and imports of the chain out until the transaction ends.';

create or replace function evm_private.lock_coverage(chain_id bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  perform evm_private.take_lock('coverage ' || chain_id);
  -- The mark has its own row, so that it fails rollbacks and prunes, but no commit of an edit.
  perform evm_private.mark_lock('landed ' || chain_id);
end;
$$;

comment on function evm_private.lock_coverage is
  'Lets one transaction at a time change the coverage and catch-ups of the subscriptions that it '
  'shares. A landing takes it near its end, so that it is held briefly.';

create or replace function evm_private.lock_lookups(chain_id bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.lock_chain_shared(chain_id);
  select evm_private.take_lock('lookups ' || chain_id);
  select evm_private.mark_lock('looked up ' || chain_id);
$$;

comment on function evm_private.lock_lookups is
  'Keeps out rollbacks, and any other writer of the chain''s anchors, accounts and sums.';

create or replace function evm_private.lock_chain(chain_id bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  perform evm_private.lock_history(chain_id);
  perform evm_private.limit_transaction();
  perform evm_private.take_lock('chain ' || chain_id);
  perform from evm_private.locks where name = 'chain ' || chain_id for update;
  perform evm_private.lock_lookups(chain_id);
  perform evm_private.lock_coverage(chain_id);
end;
$$;

comment on function evm_private.lock_chain is
  'Waits for the chain''s edits and landings, and keeps new ones out until the transaction ends. '
  'Do not hold its lock shared. To lock several chains, go in the order of their ids.';

create or replace function evm_private.claim_range(chain_id bigint, blocks int8range)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  -- A landing of an earlier release, which waited behind the upgrade, comes without this lock.
  select evm_private.lock_chain_shared(chain_id);

  -- The insert waits for any open transaction that has inserted an overlapping row, even one
  -- that it has deleted again. With `on conflict`, two that arrive together cannot deadlock.
  insert into evm_private.range_claims (chain, blocks)
  values (int8range(chain_id, chain_id, '[]'), blocks)
  on conflict do nothing;

  delete from evm_private.range_claims as claim
  where claim.chain @> chain_id and claim.blocks = claim_range.blocks;
$$;

comment on function evm_private.claim_range is
  'Waits until this transaction is the only writer of these blocks, so that its inserts need no '
  'conflict check. The claim ends with the transaction.';
