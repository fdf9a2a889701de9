create or replace function evm_private.first_jobs(
  is_new boolean, logs_only boolean, missing bigint, queued bigint
)
returns table (span bigint, jobs integer)
language sql
immutable
as $$
  -- A long new range of logs starts with three jobs of rising length. They end one after another,
  -- so that one is landing while the others fetch.
  select
    case
      when staggers then 32::bigint << least(queued, 2)::integer
      when logs_only then 100
      else 8
    end,
    case when staggers then 3 else 1 end
  from (select is_new and logs_only and missing > 1000) as long_range (staggers);
$$;

comment on function evm_private.first_jobs is
  'The `span`, in blocks, of a job for a subscription that has no measured span yet, and how many '
  '`jobs` it may have at a time until its span is steady.';

create or replace function evm_private.next_span(
  chain_id bigint, span bigint, per_block boolean, landed bigint, was_cut boolean,
  effort jsonb, row_count bigint, out next_span bigint, out is_steady boolean
)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with scaled as (
    select
      -- About 10 MB of replies or 50,000 rows make a job: large enough to hide its overhead.
      least(10e6 / greatest((effort -> 'bytes')::bigint, 1), 50e3 / greatest(row_count, 1)) as room,
      case when per_block then 16 else 64 end as most_growth,
      case when per_block and (effort -> 'bytes')::bigint > 0 then 2000 else 2 ^ 36 end as longest,
      case when not per_block and not evm_private.has_portal(chain_id)
        then evm_private.log_range_limit(chain_id) end as call_limit
  ),
  sized as (
    select scaled.*, greatest(1, least(longest, brisk, case
      when was_cut then landed * least(room, 1)
      when room < 1 then landed * room
      -- A short job, such as the end of a range, says little about longer ones.
      else least(landed * room, greatest(landed * most_growth, span))
    end))::bigint as blocks
    from scaled
    -- If the endpoint caps the range of a call, longer jobs save no calls. They are then cut to
    -- about a second, so that they spread evenly over the runners.
    cross join lateral (
      select case when call_limit is not null then greatest(
        4 * call_limit, landed / greatest((effort -> 'seconds')::numeric, 0.001)) end
    ) as timed (brisk)
  )
  select
    -- A whole number of calls, so that no call is nearly empty.
    case when blocks > call_limit then blocks - blocks % call_limit else blocks end,
    was_cut or room <= most_growth or blocks >= longest
      or call_limit is not null and blocks > call_limit
  from sized;
$$;

comment on function evm_private.next_span is
  'How many blocks the next job should have, given that the last one `landed` so many with this '
  'effort. `is_steady` is false while the span is still growing by leaps.';

create or replace function evm_private.resize_jobs(
  chain_id bigint, demands evm_private.demand[], was_cut boolean, effort jsonb, row_count bigint
)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  with served as (
    select
      demand.subscription,
      demand.blocks,
      matcher.root,
      matcher.includes,
      dataset.parts is not null as per_block,
      bool_or(dataset.parts is not null) over () as job_per_block,
      evm_private.count_blocks(range_agg(demand.blocks - demand.clear) over ()) as landed
    from unnest(demands) as demand
    join evm_private.matchers as matcher using (subscription)
    join evm_private.chain_datasets as dataset
      on (dataset.chain_id, dataset.name) = (matcher.chain_id, matcher.root)
  )
  update evm_private.progress as progress
  set
    (span, span_is_steady) = (
      select * from evm_private.next_span(
        resize_jobs.chain_id, progress.span,
        -- Reads skip most blocks, as logs do, but no cap on a range applies to them.
        case when served.root <> 'reads' then served.per_block end,
        served.landed, was_cut, effort, row_count)),
    -- Only where blocks are heavy, so that jobs are short and a wrong guess costs few calls.
    dense = case
      when served.includes <> '{}' and (effort -> 'bytes')::bigint > 5e6 and served.landed = (
        select count(distinct found.block_number)
        from pg_temp.staged_matches as found
        where found.includes = served.includes and found.block_number <@ served.blocks)
      then int8range(lower(served.blocks), upper(served.blocks) + 32 * served.landed)
    end
  from served
  -- A subscription to logs that shared a job for whole blocks learns nothing from that job's cost.
  where progress.subscription = served.subscription and served.per_block = served.job_per_block
    and served.landed > 0;
$$;

comment on function evm_private.resize_jobs is
  'Sets the span of these subscriptions'' next jobs from the one that is landing. If every block '
  'of a heavy job had a match, the blocks ahead are marked `dense`: their plans ask for the '
  'includes from the start, which saves a round. Hold the coverage lock.';
