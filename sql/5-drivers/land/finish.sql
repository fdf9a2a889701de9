create or replace function evm_private.note_landed_rows(
  chain_id bigint, demands evm_private.demand[], stale int8multirange
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
#variable_conflict use_column
declare
  staged int8multirange;
  changed record;
begin
  if not exists (select from evm.rollups)
    and not exists (select from evm.subscriptions where after_subscription is not null)
  then
    return;
  end if;

  -- A catch-up spans many blocks, and brings rows to few.
  if exists (select from unnest(demands) where catches_up) then
    select coalesce(range_agg(int8range(block_number, block_number, '[]')), '{}') into staged
    from (
      select block_number from pg_temp.staged_logs
      union
      select block_number from pg_temp.staged_parts
    ) as read;
  end if;

  for changed in
    select array_agg(subscription) as subscriptions, blocks
    from (
      select subscription, case when catches_up and filter #> '{reads,after}' is null
        then blocks - clear - fetched + fetched * staged else blocks end
      from unnest(demands)
      join evm_private.matchers using (subscription)
    ) as landed (subscription, blocks)
    group by blocks
    union all
    select evm_private.subscriptions_on($1), stale where not isempty(stale)
  loop
    perform evm_private.note_for_rollups(changed.subscriptions, chain_id, changed.blocks),
      evm_private.note_for_reads(changed.subscriptions, changed.blocks, is_landing => true);
  end loop;

  -- A view also shows what others store, such as a log that the node had left out before.
  for changed in
    select reader.subscription, reader as matcher, dataset.staged_rows, shared.blocks
    from evm_private.matchers as reader
    join evm_private.progress as progress using (subscription)
    join evm_private.datasets as dataset on dataset.name = reader.root
    cross join lateral (
      select progress.covered * range_agg(evm_private.staged_blocks_of(demand))
      from unnest(demands) as demand
      join evm_private.matchers as writer using (subscription)
      where writer.subscription <> reader.subscription
        and reader.root = any (writer.root || writer.kept_includes)
    ) as shared (blocks)
    where reader.chain_id = $1 and not isempty(shared.blocks)
      and reader.subscription not in (select subscription from evm_private.decoders)
      and reader.subscription in (
        select unnest(subscriptions) from evm.rollups
        union all
        select after_subscription from evm.subscriptions)
  loop
    execute format(
      'select range_agg(int8range(block_number, block_number + 1)) from %s as source where %s',
      changed.staged_rows, evm_private.match_sql(changed.matcher, changed.blocks))
    into staged
    using $1;
    perform evm_private.note_for_rollups(array[changed.subscription], $1, staged),
      evm_private.note_for_reads(array[changed.subscription], staged, is_landing => true)
    where staged is not null;
  end loop;
end;
$$;

comment on function evm_private.note_landed_rows is
  'Tells rollups and reads in which blocks a landing may have changed their rows.';

create or replace function evm_private.finish_landing(
  chain_id bigint, blocks int8range, demands evm_private.demand[], stale int8multirange,
  digests jsonb, rows_stored bigint, seconds double precision, decoded_already text[],
  out met evm_private.demand[], out row_count bigint, out error text
)
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  decoded record;
begin
  perform evm_private.note_money_landed(chain_id, demands);

  select * into decoded from evm_private.decode_demands(chain_id, blocks, array(
    select demand from unnest(demands) as demand where demand.subscription <> all (decoded_already)
  ), stale);
  row_count := rows_stored + decoded.inserted;
  error := decoded.error;
  met := array(
    select demand from unnest(demands) as demand where demand.subscription <> all (decoded.failed));
  perform evm_private.note_landing(chain_id, demands, stale, digests);
  perform evm_private.note_landing_for_feeds(chain_id, met, stale);
  perform evm_private.note_landed_rows(chain_id, met, stale);

  -- A user's trigger may have added members, whose locks come before that of the coverage.
  perform evm_private.lock_for_commit() where exists (select from evm_private.watchlist_additions);
  perform evm_private.lock_coverage(chain_id);
  perform evm_private.record_blocks(chain_id, blocks);
  perform evm_private.note_emitters(chain_id);
  perform evm_private.record_coverage(chain_id, met, row_count, seconds);
  -- A subscription whose decoding failed in blocks that it had covered must do them again.
  perform evm_private.uncover(decoded.failed, stale, rows_stay => true);

  perform evm_private.sweep_later(subscription) from unnest(decoded.shrunk) as subscription;
  perform evm_private.discover_children(progress.subscription, finish_landing.blocks)
  from evm_private.progress as progress
  left join unnest(met) as demand using (subscription)
  where progress.subscription in (select factory.subscription from evm.factories as factory)
    and progress.chain_id = finish_landing.chain_id
    and (demand.blocks is not null or progress.covered && finish_landing.stale);
end;
$$;

comment on function evm_private.finish_landing is
  'What follows once rows are stored, wherever they came from: decoding, coverage, and word to '
  'balances, handlers, feeds and factories. Returns the demands that were `met`, and the `error` '
  'of any that was not. Claim the range first. `digests` is what digest_rows gave before '
  'the rows were stored.';
