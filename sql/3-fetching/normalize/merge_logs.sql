-- A block's logs may come from several answers of eth_getLogs, from a listing of them all (its
-- receipts, mostly) and from stored rows. Each may number them in its own way, and lack some.

create or replace function evm_private.blocks_to_merge(chain_id bigint, over_stored bigint[])
returns bigint[]
language plpgsql
stable
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
declare
  found_blocks bigint[] := '{}';
begin
  -- The runner has staged equal logs once. So with a sound node, every log here is in the listing.
  if exists (select from pg_temp.staged_parts where part in ('receipts', 'listing')) then
    found_blocks := array(
      select block_number
      from (
        select
          block_number,
          min(coalesce(listing, -1)) as worst,
          max(coalesce(listing, -1)) as best,
          max(log_index) - min(log_index) + 1 < count(*) or min(log_index)
            <= lag(max(log_index)) over (partition by block_number order by tx_index) as repeats
        from pg_temp.staged_logs
        where block_number in (
          select block_number from pg_temp.staged_parts where part in ('receipts', 'listing'))
        group by block_number, tx_index
      ) as tx
      group by block_number
      having min(worst) < max(best) or max(best) = 0 or max(best) > 0 and bool_or(repeats));
  end if;

  if (select min(coalesce(answer, -1)) < max(answer) from pg_temp.staged_logs
      where answer is distinct from 0) then
    found_blocks := found_blocks || array(
      select block_number from pg_temp.staged_logs
      where answer is distinct from 0
      group by block_number, tx_hash, address, topic0, topic1, topic2, topic3, data
      having min(coalesce(answer, -1)) < max(answer));
  end if;

  if cardinality(over_stored) > 0 then
    found_blocks := found_blocks || array(
      with stored as materialized (
        select * from evm_private.stored_logs(chain_id, over_stored)
      )
      select block_number
      from (
        select block_number, tx_hash, address, bool_or(is_stored) as is_stored
        from (
          select block_number, tx_hash, address, log_index, log_fingerprint, true as is_stored
          from stored
          union all
          select block_number, tx_hash, address, log_index, log_fingerprint, false
          from pg_temp.staged_logs
          where (block_number, tx_hash, address) in (
            select block_number, tx_hash, address from stored)
        ) as both_sides
        group by block_number, tx_hash, address, log_index, log_fingerprint
        having bool_or(is_stored) <> bool_or(not is_stored)
      ) as one_side
      group by block_number, tx_hash, address
      having bool_or(is_stored) and bool_or(not is_stored));
  end if;
  return array(select distinct unnest(found_blocks));
end;
$$;

comment on function evm_private.blocks_to_merge is
  'The blocks in which one log may stand under two numbers, or two under one. It is the cheap test '
  'that spares sound nodes merge_logs.';

create or replace function evm_private.pair_logs(block_numbers bigint[])
returns table (
  id tid, block_number bigint, tx_hash bytea, address bytea, log_fingerprint integer, content bytea,
  log_index bigint, answered_index bigint, in_block bigint, in_transaction bigint, rises boolean
)
language sql
stable
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
  with log as (
    select
      ctid as id, block_number, tx_hash, tx_index, address, log_fingerprint, log_index, answer,
      sha256(evm_private.log_bytes(address, topic0, topic1, topic2, topic3, data)) as content,
      coalesce(listing > 0 and listing = max(listing) over (partition by block_number), false)
        as is_listed,
      -- Stored rows go first, and a listing that a better one has outranked goes last.
      case when answer is null then 0 when answer = 0 then 2147483647 else answer end as source
    from pg_temp.staged_logs
    where block_number = any (block_numbers)
  ),
  -- A transaction can emit the same log twice, so each side counts its copies. Those that stand
  -- on both sides as they are come first, and so meet each other.
  listed as (
    select
      log.*,
      row_number() over (
        partition by block_number, tx_hash, content order by answer = 0, log_index) as copy,
      row_number() over block - 1 as in_block,
      row_number() over (partition by block_number, tx_index order by log_index, id) - 1
        as in_transaction,
      (log_index > lag(log_index) over block) is not false as rises
    from (
      select distinct on (block_number, tx_hash, content, log_index) * from log where is_listed
    ) as log
    window block as (partition by block_number order by tx_index, log_index, id)
  ),
  -- No filter tells copies apart, so the first answer that has one has them all.
  answered as (
    select
      log.*,
      row_number() over (
        partition by block_number, tx_hash, content order by not is_listed, log_index) as copy
    from (
      select distinct on (block_number, tx_hash, content, log_index)
        *, min(source) over (partition by block_number, tx_hash, content) as first_source
      from log
      where answer is distinct from 0 or not is_listed
      order by block_number, tx_hash, content, log_index, source
    ) as log
    where source = first_source
  ),
  paired as (
    select
      coalesce(listed.id, answered.id) as id, block_number, tx_hash, content, copy,
      coalesce(listed.address, answered.address) as address,
      coalesce(listed.log_fingerprint, answered.log_fingerprint) as log_fingerprint,
      coalesce(listed.log_index, answered.log_index) as log_index,
      answered.log_index as answered_index, in_block, in_transaction, rises
    from listed
    full join answered using (block_number, tx_hash, content, copy)
  )
  select id, block_number, tx_hash, address, log_fingerprint, content, log_index, answered_index,
         in_block, in_transaction, rises
  from paired
  -- A log that the listing lacks is kept, unless it is one of these four.
  where in_block is not null or not (
    -- A further copy, for which the listing leaves no place.
    (block_number, tx_hash, content) in (select block_number, tx_hash, content from listed)
      and (block_number, log_index) in (select block_number, log_index from listed)
    -- A listed log under the hash of a transaction that the block does not have.
    or (block_number, content) in (
        select block_number, content from paired where answered_index is null)
      and tx_hash <> evm_private.zero_word()
      and block_number in (select block_number from pg_temp.staged_parts where part = 'body')
      and (block_number, tx_hash) not in (
        select block_number, tx_hash from pg_temp.staged_transactions)
    -- A listed log in its own place, under any other hash.
    or (block_number, content, log_index) in (
      select block_number, content, unnest(array[log_index, in_block]) from paired
      where answered_index is null)
    -- A log of a transaction that failed, and whose receipt rightly has none.
    or (block_number, tx_hash) in (
      select block_number, tx_hash from pg_temp.staged_receipts where not success
      except
      select block_number, tx_hash from listed));
$$;

comment on function evm_private.pair_logs is
  'One row for each real log among the staged ones of these blocks, with the numbers that it could '
  'have: its own, the one from eth_getLogs, and for a listed log its place in its block and in its '
  'transaction. `rises` is false where the listing''s own numbers do not.';

create or replace function evm_private.merge_logs(chain_id bigint, over_stored bigint[])
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
declare
  merged constant bigint[] := evm_private.blocks_to_merge(chain_id, over_stored);
  also_stored constant bigint[] :=
    array(select unnest(merged) intersect select unnest(over_stored));
begin
  if cardinality(merged) = 0 then
    return;
  end if;

  with real as materialized (
    select * from evm_private.pair_logs(merged)
  ),
  stored as (
    select
      block_number, known.tx_hash, known.address, log_index, log_fingerprint,
      sha256(evm_private.log_bytes(log.address, topic0, topic1, topic2, topic3, data)) as content
    from (select distinct * from evm_private.stored_logs(merge_logs.chain_id, also_stored)) as known
    left join (
      select * from evm.logs as log
      where log.chain_id = merge_logs.chain_id and block_number = any (also_stored)
    ) as log using (block_number, log_index, log_fingerprint)
  ),
  placed as (
    select ours.*, theirs.log_index as stored_index
    from (
      select *, row_number() over (
        partition by block_number, tx_hash, address, log_fingerprint
        order by (block_number, log_index, log_fingerprint) not in (
          select block_number, log_index, log_fingerprint from stored), log_index) as copy
      from real
    ) as ours
    left join (
      select *, row_number() over (
        partition by block_number, tx_hash, address, log_fingerprint
        order by (block_number, log_index, log_fingerprint) not in (
          select block_number, log_index, log_fingerprint from real), log_index) as copy
      from stored
    ) as theirs
      on (ours.block_number, ours.tx_hash, ours.address, ours.log_fingerprint, ours.copy)
       = (theirs.block_number, theirs.tx_hash, theirs.address, theirs.log_fingerprint, theirs.copy)
      -- A fingerprint is short enough to be forged.
      and coalesce(ours.content = theirs.content, true)
  ),
  -- The numbering that stored rows have; else one that rises; else the one that eth_getLogs has.
  numbering as (
    select distinct on (block_number) block_number, way.number
    from placed
    cross join unnest(array[log_index, in_block, in_transaction]) with ordinality
      as way (index, number)
    where in_block is not null
    group by block_number, way.number
    order by block_number,
      count(*) filter (where (block_number, way.index, log_fingerprint) in (
        select block_number, log_index, log_fingerprint from stored)) desc,
      way.number = 2 or way.number = 1 and every(rises) desc,
      count(*) filter (where way.index = answered_index) desc,
      way.number
  ),
  chosen as (
    select id, coalesce(
      stored_index,
      -- Only eth_getLogs knows where a system log stands among the others.
      case when bool_or(in_block is null) over (partition by block_number) then answered_index end,
      (array[log_index, in_block, in_transaction])[numbering.number]
    ) as log_index
    from placed
    left join numbering using (block_number)
  ),
  renumbered as (
    update pg_temp.staged_logs as log
    set log_index = chosen.log_index
    from chosen
    where log.ctid = chosen.id and log.log_index <> chosen.log_index
  )
  delete from pg_temp.staged_logs as log
  where log.block_number = any (merged) and not exists (select from chosen where id = log.ctid);
end;
$$;

comment on function evm_private.merge_logs is
  'Leaves each log staged once, under one numbering for its block. A log that is stored keeps its '
  'log_index. `over_stored` is from staged_over_stored. Call number_transactions first.';
