create or replace function evm_private.next_span(
  chain_id bigint, span bigint, per_block boolean, landed bigint, was_cut boolean,
  bytes bigint, row_count bigint, out next_span bigint, out settled boolean
)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with scaled as (
    select
      -- About 10 MB of replies or 50,000 rows make a job: large enough to hide its overhead.
      least(10e6 / greatest(bytes, 1), 50e3 / greatest(row_count, 1)) as room,
      case when per_block then 16 else 64 end as most_growth,
      case when per_block then 2000 else 2 ^ 36 end as longest,
      case when not per_block then evm_private.log_range_limit(chain_id) end as call_limit
  ),
  sized as (
    select scaled.*, greatest(1, least(longest, case
      when was_cut then landed * least(room, 1)
      when room < 1 then landed * room
      -- A short job, such as the end of a range, says little about longer ones.
      else least(landed * room, greatest(landed * most_growth, span))
    end))::bigint as blocks
    from scaled
  )
  select
    -- A whole number of calls, so that no call is nearly empty.
    case when blocks > call_limit then blocks - blocks % call_limit else blocks end,
    was_cut or room <= most_growth or blocks >= longest
      or call_limit is not null and blocks > call_limit
  from sized;
$$;

comment on function evm_private.next_span is 'How many blocks the next job should have.';

create or replace function evm_private.resize_jobs(
  chain_id bigint, demands evm_private.demand[], was_cut boolean, bytes bigint, row_count bigint
)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  with served as (
    select
      demand.subscription,
      dataset.parts is not null as per_block,
      bool_or(dataset.parts is not null) over () as job_per_block,
      evm_private.count_blocks(range_agg(demand.blocks) over ()) as landed
    from unnest(demands) as demand
    join evm_private.matchers as matcher using (subscription)
    join evm_private.chain_datasets as dataset
      on (dataset.chain_id, dataset.name) = (matcher.chain_id, matcher.root)
  )
  update evm_private.progress as progress
  set (span, span_settled) = (
    select * from evm_private.next_span(
      resize_jobs.chain_id, progress.span, served.per_block, served.landed, was_cut, bytes,
        row_count))
  from served
  -- The cost of whole blocks says nothing about logs that came along.
  where progress.subscription = served.subscription and served.per_block = served.job_per_block;
$$;
