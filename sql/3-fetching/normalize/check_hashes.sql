create or replace function evm_private.check_hashes(chain_id bigint, stale int8multirange)
returns bigint[]
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
declare
  numbers bigint[];
  hashes bytea[];
  conflict record;
  replaced bigint[];
begin
  select array_agg(block_number), array_agg(hash) into numbers, hashes
  from (
    select block_number, hash from pg_temp.staged_blocks
    union
    -- If that height was skipped, nothing else names it.
    select block_number - 1, parent_hash from pg_temp.staged_blocks
    where block_number > 0 and parent_hash <> evm_private.zero_word()
    union
    select block_number, block_hash from pg_temp.staged_transactions group by 1, 2
    union
    select block_number, block_hash from pg_temp.staged_logs group by 1, 2
    union
    select block_number, block_hash from pg_temp.staged_parts where block_hash is not null
  ) as named;

  select named.number, min(evm.hex(named.hash)) as one, max(evm.hex(named.hash)) as other
  into conflict
  from unnest(numbers, hashes) as named (number, hash)
  group by named.number
  having count(*) > 1
  order by named.number
  limit 1;
  if found then
    raise exception 'block %: the node''s replies disagree about its hash (% and %)',
      conflict.number, conflict.one, conflict.other
      using errcode = 'EV001';
  end if;

  select named.number, evm.hex(named.hash) as one, evm.hex(recent.hash) as other
  into conflict
  from unnest(numbers, hashes) as named (number, hash)
  join evm_private.recent_blocks as recent on recent.block_number = named.number
  where recent.chain_id = check_hashes.chain_id
    and recent.block_number between (select min(number) from unnest(numbers) as number)
                                and (select max(number) from unnest(numbers) as number)
    and recent.hash <> named.hash
  limit 1;
  if found then
    raise exception 'block %: the reply is from block %, but the head descends from %',
      conflict.number, conflict.one, conflict.other
      using errcode = 'EV002';
  end if;

  select array_agg(named.number order by named.number) into replaced
  from unnest(numbers, hashes) as named (number, hash)
  join evm_private.stored_hashes(chain_id, numbers) as stored on stored.block_number = named.number
  where stored.hash <> named.hash;

  perform evm_private.refuse_reply(number, format(
    'its hash differs from that of its stored rows. If those are wrong, '
    'call evm.reindex for it, or evm.rollback(%s, %s)', chain_id, number - 1))
  from unnest(replaced) as number
  where not number <@ stale;
  return replaced;
end;
$$;

comment on function evm_private.check_hashes is
  'Raises EV001 if the staged rows disagree on a block''s hash, with each other or with stored '
  'rows. Raises EV002, meaning that the chain has moved, if they disagree with the follower. In '
  'stale blocks the stored rows may differ: those blocks are returned, or NULL if there are none.';
