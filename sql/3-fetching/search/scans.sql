create or replace function evm_private.scan_indexes(
  search evm_private.searchable, inquiries evm_private.inquiry[], usable jsonb
)
returns setof evm_private.clue
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
#variable_conflict use_column
declare
  portal constant text := search.able_ways[2];
  by_portal constant int8multirange := coalesce(usable ->> portal, '{}');
  by_node constant int8multirange := coalesce(usable ->> 'trace_filter', '{}');
  -- Without a balance to hold it against, an index's silence is not enough for these.
  checkable constant int8multirange :=
    case when search.checks_balance then usable ->> 'state' else '{(,)}' end;
begin
  return query
    with by_side as materialized (
      select subject, blocks * checkable as blocks, side, known.scanned, known.hits
      from unnest(inquiries)
      cross join unnest(search.sides) as side
      cross join lateral (
        select coalesce(range_agg(scan.scanned), '{}'), coalesce(range_agg(scan.hits), '{}')
        from evm_private.scans as scan
        where (scan.subject, scan.side, scan.chain_id)
            = (unnest.subject, side.side, search.chain_id)
          and scan.way = any (search.ways)
      ) as known (scanned, hits)
    ),
    by_subject as materialized (
      select subject, blocks, range_agg(hits) as hits,
             range_intersect_agg(scanned) - range_agg(hits) as silent,
             range_agg((blocks - scanned) * (by_portal + by_node)) as due
      from by_side
      group by subject, blocks
    ),
    silence as materialized (
      select subject, blocks * int8multirange(frame) as blocks, frame,
             -- One that may yet grow waits, since each end would cost a call.
             due @> upper(frame) or due @> lower(frame) - 1 as may_grow
      from by_subject
      cross join unnest(silent * int8multirange(range_merge(blocks))) as piece
      -- Its whole length, so that its ends stay where they are as the search moves on.
      cross join lateral (
        select case when lower(piece) > lower(blocks) then piece else (
          select whole from unnest(silent) as whole where whole && piece) end
      ) as framed (frame)
      where search.checks_balance and piece && blocks
    )
    select subject, asked.blocks, 'open', asked.way, side, null::bigint
    from by_side
    cross join lateral (
      values
        (portal, (blocks - scanned) * by_portal),
        ('trace_filter', (blocks - scanned) * by_node - by_portal)
    ) as asked (way, blocks)
    where not isempty(asked.blocks)
    union all
    select subject, blocks * hits, 'hit', null, null, null from by_subject
    union all
    select subject, blocks * silent, 'clear', null, null, null from by_subject
    where not search.checks_balance
    union all
    select subject, blocks, 'open', null, null, null from silence where may_grow
    union all
    select * from evm_private.clues_of(search.chain_id, 'balance', array(
      select row(subject, blocks, frame)::evm_private.inquiry from silence where not may_grow));
end;
$$;

comment on function evm_private.scan_indexes is
  'Clues from what a Portal or trace_filter has said of these subjects, for as far as either '
  'can be asked. `usable` gives the blocks in which each way can. Where a balance can change '
  'outside any frame, a silence is clear only if the balance is the same at both its ends.';
