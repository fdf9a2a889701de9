create or replace function evm_private.store_pending(chain_id bigint)
returns bytea[]
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  wanted constant text := (
    select string_agg('(' || matcher.predicate || ')', ' or ')
    from evm_private.mempool_matchers as matcher
    join evm.subscriptions as config on config.name = matcher.subscription
    where matcher.chain_id = store_pending.chain_id and config.enabled
  );
  added bytea[];
begin
  update evm.pending_transactions as stored
  set last_seen_at = now(), status = 'pending'
  where stored.chain_id = store_pending.chain_id
    and stored.tx_hash = any (array(select tx_hash from pg_temp.staged_transactions))
    and stored.status in ('pending', 'dropped');

  execute format(
    $sql$
      with added as (
        insert into evm.pending_transactions (chain_id, first_seen_at, last_seen_at, status, %1$s)
        select chain_id, now(), now(), 'pending', %1$s
        from pg_temp.staged_transactions as source
        where %2$s
        on conflict do nothing
        returning tx_hash)
      select array(table added)
    $sql$,
    'type, tx_hash, from_address, to_address, value, nonce, gas, gas_price, max_fee_per_gas,
     max_priority_fee_per_gas, max_fee_per_blob_gas, input, access_list, blob_versioned_hashes,
     authorization_list, extra',
    coalesce(wanted, 'false'))
  into added;
  return added;
end;
$$;

comment on function evm_private.store_pending is
  'Stores the staged transactions that a subscription matches, and returns those that are new.';

create or replace function evm_private.conclude_pending(chain_id bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  update evm.pending_transactions as stored
  set status = 'mined', block_number = mined.block_number, replaced_by = null
  from pg_temp.staged_mined as mined
  where (stored.chain_id, stored.tx_hash) = ($1, mined.tx_hash) and stored.status <> 'mined';

  update evm.pending_transactions as stored
  set status = 'replaced', block_number = mined.block_number, replaced_by = mined.tx_hash
  from pg_temp.staged_mined as mined
  where (stored.chain_id, stored.from_address, stored.nonce) = ($1, mined.from_address, mined.nonce)
    and stored.status in ('pending', 'dropped');
$$;

comment on function evm_private.conclude_pending is
  'Marks stored transactions as mined if a staged block has their hash, and as replaced if it has '
  'another with their sender and nonce.';

create or replace function evm_private.is_one_chain(chain_id bigint, headers jsonb)
returns boolean
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with seen as (
    select block_number, hash from evm_private.headers($2)
    union
    select block_number - 1, parent_hash from evm_private.headers($2)
  )
  select not exists (
    select from (
      table seen
      union
      select recent.block_number, recent.hash
      from seen
      join evm_private.recent_blocks as recent using (block_number)
      where recent.chain_id = $1
    ) as known
    group by block_number
    having count(hash) > 1
  );
$$;

comment on function evm_private.is_one_chain is
  'Whether these headers agree with each other, and with the blocks that the follower knows.';

create or replace function evm_private.land_mempool(plan jsonb, headers jsonb, unknown text[])
returns text
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
as $$
declare
  chain constant bigint := (plan ->> 'chain_id')::bigint;
  head constant bigint := (plan ->> 'head')::bigint;
  mempool evm_private.mempools;
  unsearched int8multirange;
  problem text;
begin
  perform evm_private.lock_chain_shared(chain);
  select * into mempool from evm_private.mempools where chain_id = chain for update;
  if mempool.searched_through is null then
    return null;
  end if;

  problem := evm_private.decode_mempool(chain, evm_private.store_pending(chain), refills => false);

  update evm.pending_transactions as stored
  set status = 'dropped'
  where stored.chain_id = chain and stored.status = 'pending' and stored.last_seen_at < now()
    and stored.tx_hash = any (array(select evm.bytes(hash) from unnest(unknown) as hash));

  -- The node may name a block that was searched before the transaction was known.
  select
    coalesce(range_agg(int8range(staged.block_number, staged.block_number, '[]')), '{}')
      + mempool.skipped + evm_private.blocks_between(mempool.searched_through + 1, null)
  into unsearched
  from pg_temp.staged_transactions as staged
  join evm.pending_transactions as stored using (chain_id, tx_hash)
  where staged.block_number >= 0 and stored.status = 'pending';

  if not evm_private.is_fenced(plan, head) and evm_private.is_one_chain(chain, headers) then
    perform evm_private.conclude_pending(chain);
    unsearched := unsearched - (
      select coalesce(range_agg(int8range(block_number, block_number, '[]')), '{}')
      from evm_private.headers(headers));
    if not evm_private.has_undecided(chain) then
      unsearched := unsearched - evm_private.blocks_between(null, head);
    end if;
  end if;

  update evm_private.mempools
  set (searched_through, skipped) = (
    select lower(onward) - 1, unsearched - int8multirange(onward)
    from unnest(unsearched) as onward
    where upper_inf(onward))
  where chain_id = chain;
  return problem;
end;
$$;

comment on function evm_private.land_mempool is
  'Stores the staged pending transactions, drops those that the node called unknown, and marks '
  'those that the staged blocks mined or replaced. Returns a subscription''s error, if any.';

create or replace function evm_private.roll_back_mempool(chain_id bigint, to_block bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  update evm.pending_transactions as stored
  set status = 'pending', block_number = null, replaced_by = null
  where stored.chain_id = $1 and stored.block_number > $2;

  update evm_private.mempools as mempool
  set searched_through = $2, skipped = mempool.skipped * evm_private.blocks_between(0, $2)
  where mempool.chain_id = $1 and mempool.searched_through > $2;
$$;

comment on function evm_private.roll_back_mempool is
  'Makes transactions that were mined or replaced above a block pending again, and has those '
  'blocks searched again. Hold the chain''s exclusive lock.';
