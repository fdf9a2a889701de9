-- A landing takes the chain's lock, then a range's claim, then the coverage lock. Nobody may take
-- them in another order. docs/architecture.md lists all locks.

create or replace function evm_private.lock_chain_shared(chain_id bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select pg_advisory_xact_lock_shared(hashtextextended('pg-evm chain', chain_id));
$$;

comment on function evm_private.lock_chain_shared is
  'Keeps edits, rollbacks and prunes of the chain out until the transaction ends.';

create or replace function evm_private.lock_coverage(chain_id bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select pg_advisory_xact_lock(hashtextextended('pg-evm coverage', chain_id));
$$;

comment on function evm_private.lock_coverage is
  'Lets one transaction at a time change a chain''s coverage and catch-ups. A landing takes it '
  'near its end, so that it is held briefly.';

create or replace function evm_private.lock_chain(chain_id bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select pg_advisory_xact_lock(hashtextextended('pg-evm chain', chain_id));
  select evm_private.lock_coverage(chain_id);
$$;

comment on function evm_private.lock_chain is
  'Waits for the chain''s landings, and keeps new ones out until the transaction ends. It takes '
  'the coverage lock too. To lock several chains, go in the order of their ids.';

create or replace function evm_private.claim_range(chain_id bigint, blocks int8range)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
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
  'conflict check. The claim ends with the transaction. Hold the chain''s lock, at least shared.';

create or replace function evm_private.lock_lookups(chain_id bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.lock_chain_shared(chain_id);
  select pg_advisory_xact_lock(hashtextextended('pg-evm lookups ' || chain_id, 0));
$$;

comment on function evm_private.lock_lookups is
  'Keeps out rollbacks, and any other writer of the chain''s anchors, accounts and sums.';
