-- The search job goes in rounds: plan_search says what to ask, and store_search keeps the answers.

create or replace function evm_private.searches_due(chain_id bigint)
returns setof text
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  -- The search waits for the range jobs, so that what it has found stays a short list.
  most_waiting constant integer := 2000;
begin
  return query
    select search.subscription
    from evm_private.search_states as search
    join evm.subscriptions as config on config.name = search.subscription
    where search.chain_id = $1 and config.enabled and not search.unsearched <@ search.deferred
      and (select count(*) from unnest(search.clear * search.missing)) < most_waiting
    order by search.searched_at nulls first, search.subscription;
end;
$$;

comment on function evm_private.searches_due is
  'The chain''s subscriptions that have blocks to be searched, the longest waiting first.';

create or replace function evm_private.plan_search(chain_id bigint)
returns jsonb
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
set enable_seqscan = off
set plan_cache_mode = force_generic_plan
set work_mem = '64MB'
as $$
declare
  most_probes constant integer := 2000;
  most_scans constant integer := 8;
  due text;
  review record;
  is_tentative boolean;
  asks jsonb := '[]';
  reviewed integer := 0;
begin
  perform evm_private.lock_chain_shared($1), evm_private.take_lock('search ' || $1);
  delete from evm_private.searches as search
  where search.chain_id = $1
    and search.subscription not in (select subscription from evm_private.matchers);
  delete from evm_private.search_pauses as pause
  where pause.chain_id = $1
    and pause.subscription not in (select subscription from evm_private.matchers);

  for due in select evm_private.searches_due($1) loop
    select * into review from evm_private.review_search(due);
    continue when (review.result).subscription is null;
    reviewed := reviewed + 1;

    -- A few calls show a contract on the list, or a node that cannot answer, as well as many.
    with earlier as (
      delete from evm_private.searches as search
      where (search.subscription, search.catches_up) = (due, (review.result).catches_up)
      returning search.version
    )
    select not exists (select from earlier) or exists (
      select from evm_private.search_pauses where subscription = due and way = 'state')
    into is_tentative;
    insert into evm_private.searches select (review.result).*;

    asks := asks || coalesce((
      select jsonb_agg(to_jsonb(ask) || jsonb_build_object('subscription', due))
      from (
        (select * from unnest(review.asks) where way = 'state'
         limit case when is_tentative then 24 else most_probes end)
        union all
        select subject, int8multirange((select unnest(blocks) limit 1)), verdict, way, what, null
        from unnest(review.asks) where way <> 'state'
      ) as ask), '[]');
    -- This bounds the time for which a rollback can be kept waiting.
    exit when clock_timestamp() > statement_timestamp() + interval '1 second';
  end loop;
  if reviewed = 0 then
    return null;
  end if;

  return (
    with ask as materialized (
      select * from jsonb_to_recordset(asks) as ask (
        subscription text, subject bytea, blocks int8multirange, way text, what text,
        block_number bigint)
    ),
    -- Subscriptions that ask the same share the call.
    probe as (
      select subject, what, block_number, array_agg(distinct subscription) as subscriptions
      from ask where way = 'state'
      group by subject, what, block_number
    ),
    subject as (
      select way, what, subject, range_agg(blocks) as blocks,
             (row_number() over (partition by way, what order by min(lower(blocks)), subject) - 1)
               / evm_private.most_named_addresses() as batch
      from ask where way <> 'state'
      group by way, what, subject
    ),
    scan as (
      select way, what, array_agg(evm.hex(subject)) as subjects, range_agg(blocks) as blocks
      from subject
      group by way, what, batch
      order by min(lower(blocks))
      limit most_scans
    )
    select jsonb_build_object(
      'fence', evm_private.last_rollback($1),
      'chain_id', $1,
      'final', (select finalized_block from evm_private.chain_state as state
                where state.chain_id = $1),
      'discredited', array(
        select endpoint.name
        from evm.endpoints as endpoint
        join evm_private.endpoint_states as state using (endpoint_id)
        where endpoint.chain_id = $1 and state.limits ? 'omitted_traces_at'),
      'probes', array(
        select jsonb_build_object(
          'address', evm.hex(subject), 'what', what, 'block', block_number,
          'subscriptions', subscriptions)
        from probe),
      'scans', array(
        select jsonb_build_object(
          'way', way, 'side', what, 'subjects', subjects,
          'from', lower(piece), 'to', upper(piece) - 1,
          'subscriptions', array(select distinct subscription from ask where ask.way = scan.way))
        from scan
        cross join lateral (select unnest(blocks) limit 1) as first (piece))));
end;
$$;

comment on function evm_private.plan_search is
  'Records how far the chain''s searches have come, and returns the `probes` and `scans` that take '
  'them further. If there are none, call it again. NULL means that no search is due.';

create or replace function evm_private.store_probes(chain_id bigint, answered jsonb)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  insert into evm_private.probes (chain_id, address, what, block_number, value)
  select $1, evm.bytes(address), what, block, case what
    when 'code' then
      case when result = '0x' then 0 when result ~ '^0xef0100.{40}$' then 1 else 2 end
    else evm.uint256(result)
  end
  from jsonb_to_recordset(answered) as probe (address text, what text, block bigint, result text)
  where result is not null
  on conflict do nothing;
$$;

create or replace function evm_private.store_scans(chain_id bigint, answered jsonb)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  insert into evm_private.scans as known (chain_id, way, side, subject, scanned, hits)
  select $1, way, side, evm.bytes(subject), evm_private.blocks_between("from", through), (
    select coalesce(range_agg(int8range(block::bigint, block::bigint, '[]')), '{}')
    -- `*` has the blocks of rows that name none of the subjects.
    from jsonb_array_elements_text(coalesce(hits -> subject, '[]') || coalesce(hits -> '*', '[]'))
      as block)
  from jsonb_to_recordset(answered)
    as scan (way text, side text, subjects text[], "from" bigint, through bigint, hits jsonb)
  cross join unnest(subjects) as subject
  where through >= "from"
  on conflict (subject, side, way, chain_id) do update
  set scanned = known.scanned + excluded.scanned, hits = known.hits + excluded.hits;
$$;

create or replace function evm_private.pause_failed_ways(chain_id bigint, answered jsonb)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  with outcome as (
    select
      subscription, coalesce(way, 'state') as way,
      bool_or(result is not null or through >= "from") as got_on,
      min(message) as message,
      -- Nothing could be read meanwhile either, so a long pause would only cost calls afterwards.
      bool_and(way is null or way = 'trace_filter')
        and bool_and(failure in ('rate_limited', 'no_endpoint')) as is_outage,
      -- A Portal may have only some of the blocks.
      range_agg(case when held is null then '{(,)}'
        else '{(,)}' - evm_private.blocks_between(held[1], held[2]) end) as blocks
    from jsonb_to_recordset(answered) as answer (
      subscriptions text[], way text, result text, "from" bigint, through bigint, failure text,
      message text, held bigint[])
    cross join unnest(subscriptions) as subscription
    group by 1, 2
  ),
  mended as (
    delete from evm_private.search_pauses as pause
    using outcome
    where (pause.subscription, pause.way) = (outcome.subscription, outcome.way)
      and got_on and pause.ends_at <= now()
  )
  insert into evm_private.search_pauses (
    subscription, way, chain_id, blocks, attempts, ends_at, problem)
  select subscription, way, $1, outcome.blocks, attempt,
         now() + least(5 * 2 ^ attempt, 300) * interval '1 second',
         case way
           when 'state' then 'the node gives no old state: '
           when 'trace_filter' then 'trace_filter fails: '
           else 'the Portal fails: '
         end || left(coalesce(message, 'no answer'), 400)
  from outcome
  left join evm_private.search_pauses as earlier using (subscription, way)
  cross join lateral (
    select case when is_outage then 0 else least(coalesce(earlier.attempts + 1, 0), 10) end
  ) as next (attempt)
  where got_on is not true
  on conflict (subscription, way) do update
  set (blocks, attempts, ends_at, problem)
    = (excluded.blocks, excluded.attempts, excluded.ends_at, excluded.problem);
$$;

comment on function evm_private.pause_failed_ways is
  'Pauses each way that has answered nothing for a subscription, for 5 seconds, doubling up to 5 '
  'minutes. Its blocks meanwhile go to the next way, or are read.';

create or replace function evm_private.store_search(plan jsonb)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
as $$
declare
  chain constant bigint := plan ->> 'chain_id';
begin
  perform evm_private.lock_chain_shared(chain), evm_private.take_lock('search ' || chain);
  if evm_private.is_fenced(plan, evm_private.highest_block()) then
    return;
  end if;

  perform evm_private.store_probes(chain, plan -> 'probes');
  perform evm_private.store_scans(chain, plan -> 'scans');
  perform evm_private.pause_failed_ways(chain, (plan -> 'probes') || (plan -> 'scans'));

  perform evm_private.take_lock('coverage ' || chain) where plan -> 'scans' <> '[]';
  insert into evm_private.trusted_blocks as trusted (endpoint_id, chain_id, blocks, scanned)
  select endpoint.endpoint_id, chain, '{}', range_agg(int8range("from", through, '[]'))
  from jsonb_to_recordset(plan -> 'scans')
    as scan (way text, "from" bigint, through bigint, endpoints text[])
  join evm.endpoints as endpoint on endpoint.chain_id = chain and endpoint.name = any (endpoints)
  where way = 'trace_filter' and through >= "from"
  group by endpoint.endpoint_id
  order by endpoint.endpoint_id
  on conflict (endpoint_id) do update set scanned = trusted.scanned + excluded.scanned;
end;
$$;

comment on function evm_private.store_search is
  'Stores the answers that the runner has added to the probes and scans of a plan, unless a '
  'rollback came between.';
