create or replace function evm_private.stored_hashes(chain_id bigint, block_numbers bigint[])
returns table (block_number bigint, hash bytea)
language sql
stable
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
set jit = off
as $$
  select number, found.hash
  from unnest(block_numbers) as number
  cross join lateral (
    select coalesce(
      (select block.hash from evm.blocks as block
       where (block.chain_id, block.block_number) = (stored_hashes.chain_id, number)),
      (select log.block_hash from evm.logs as log
       where (log.chain_id, log.block_number) = (stored_hashes.chain_id, number) limit 1),
      (select tx.block_hash from evm.transactions as tx
       where (tx.chain_id, tx.block_number) = (stored_hashes.chain_id, number) limit 1)
    ) as hash
    offset 0
  ) as found
  where found.hash is not null;
$$;

comment on function evm_private.stored_hashes is
  'The hash that stored rows give each of these blocks, where any do.';

create or replace function evm_private.stored_times(chain_id bigint, block_numbers bigint[])
returns table (block_number bigint, block_time timestamptz)
language sql
stable
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
set jit = off
as $$
  select number, found.block_time
  from unnest(block_numbers) as number
  cross join lateral (
    select block.block_time from evm.blocks as block
    where (block.chain_id, block.block_number) = (stored_times.chain_id, number)
    union all
    select log.block_time from evm.logs as log
    where (log.chain_id, log.block_number) = (stored_times.chain_id, number)
    limit 1
  ) as found
  -- Rows under reindex may be wrong about their time too.
  where not number <@ (
    select coalesce(range_agg(progress.stale), '{}') from evm_private.progress as progress
    where progress.chain_id = stored_times.chain_id);
$$;

comment on function evm_private.stored_times is
  'The time that a stored header or log gives each of these blocks. Stale blocks get no row.';

create or replace function evm_private.last_stored_block(chain_id bigint, at_most bigint)
returns bigint
language sql
stable
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
set jit = off
as $$
  select greatest(
    (select max(block_number) from evm.blocks where chain_id = $1 and block_number <= $2),
    (select max(block_number) from evm.logs where chain_id = $1 and block_number <= $2),
    (select max(block_number) from evm.transactions where chain_id = $1 and block_number <= $2));
$$;

comment on function evm_private.last_stored_block is
  'The highest block up to at_most that has a stored header, log or transaction. NULL if none has.';

create or replace function evm_private.overflow_block(
  relation text, chain_id bigint, blocks int8range, most_rows bigint
)
returns bigint
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  overflow bigint;
begin
  execute format(
    'select block_number from %s where chain_id = $1 and block_number >= $2 and block_number < $3
     order by block_number offset $4 limit 1', relation)
  into overflow
  using chain_id, lower(blocks), upper(blocks), most_rows;
  return overflow;
end;
$$;

comment on function evm_private.overflow_block is
  'The block in which a table''s rows, counted from the start of these blocks, come to more than '
  'most_rows. NULL if they never do.';
