create or replace function evm_private.most_searched()
returns integer
language sql immutable
return 20000;

comment on function evm_private.most_searched is
  'The most addresses in one search. A round may look at them all.';

create or replace function evm_private.is_worth_probing(
  subscription text, accounts bigint, blocks bigint
)
returns boolean
language sql stable
set search_path = pg_catalog, pg_temp
as $$
  -- A quiet account takes up to six calls, and a block one for each part but its uncles.
  select 6 * accounts <= blocks * cardinality(array_remove(dataset.parts, 'uncles'))
  from evm_private.matchers as matcher
  join evm_private.chain_datasets as dataset
    on (dataset.chain_id, dataset.name) = (matcher.chain_id, matcher.root)
  where matcher.subscription = $1;
$$;

comment on function evm_private.is_worth_probing is
  'Whether asking about so many accounts can be cheaper than reading so many blocks.';

create or replace function evm_private.find_blocks(
  search evm_private.searchable, inquiries evm_private.inquiry[], usable jsonb
)
returns setof evm_private.clue
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
#variable_conflict use_column
declare
  provable constant int8multirange := case when 'state' = any (search.ways)
    then (usable ->> 'state')::int8multirange
      * evm_private.blocks_between(search.exact_from_block + 1, null)
    else '{}' end;
  narrowed constant evm_private.inquiry[] := array(
    select row(subject, blocks * provable, frame)::evm_private.inquiry from unnest(inquiries));
begin
  return query
    with proven as materialized (
      select * from evm_private.clues_of(search.chain_id, 'nonce', narrowed)
      where search.proof = 'nonce'
      union all
      select * from evm_private.prove_balances(search, narrowed) where search.proof = 'balance'
      union all
      select subject, blocks - provable, 'unknown', null, null, null from unnest(inquiries)
    )
    select * from proven
    union all
    select * from evm_private.scan_indexes(search, array(
      select row(subject, range_agg(blocks), '(,)')::evm_private.inquiry
      from proven where verdict = 'unknown' and not isempty(blocks)
      group by subject), usable)
    where search.ways <> '{state}';
end;
$$;

comment on function evm_private.find_blocks is
  'All clues on these subjects: from the state, and from an index where that proves nothing.';

create or replace function evm_private.review_search(
  subscription text, out result evm_private.searches, out asks evm_private.clue[]
)
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  search evm_private.searchable;
  state evm_private.search_states;
  earlier evm_private.valid_searches;
  target int8multirange;
  inquired int8multirange;
  decided int8multirange;
  settled int8multirange;
  inquiries evm_private.inquiry[];
  remaining bytea[];
  usable jsonb;
  paused record;
  found record;
begin
  select * into search from evm_private.searchable as known where known.subscription = $1;
  select * into state from evm_private.search_states as known where known.subscription = $1;
  target := state.unsearched - state.deferred;
  if isempty(target) is not false then
    return;
  end if;

  -- Blocks that lack only new members wait until those that lack all are searched.
  result.catches_up := target <@ state.covered;
  target := target - case when result.catches_up then '{}' else state.covered end;
  select * into earlier from evm_private.valid_searches as known
  where (known.subscription, known.catches_up, known.ways) = ($1, result.catches_up, state.ways)
    and not isempty(known.begun);

  -- What stored rows can serve needs no search, and the first block has no state before it.
  inquired := target * (
    select coalesce(range_agg(demand.fetched), '{}')
    from evm_private.plan_demands(search.chain_id, range_merge(target), array[$1], array(
      select entry from evm_private.stored as entry
      where entry.chain_id = search.chain_id and entry.blocks && target)) as demand
  ) - '{[0,1)}';
  inquiries := evm_private.search_subjects(
    search, inquired, result.catches_up, evm_private.most_searched() + 1, state.version);

  -- Most of a long list is quiet, and need not be looked at in each round for the few that are not.
  select known.unclear_subjects into remaining from evm_private.searches as known
  where (known.subscription, known.catches_up, known.version)
      = (earlier.subscription, earlier.catches_up, state.version)
    and known.last_inquired @> inquired and cardinality(inquiries) <= evm_private.most_searched();
  if remaining is not null then
    inquiries := array(
      select inquiry from unnest(inquiries) as inquiry
      where (subject in (select unnest(remaining))) is true);
  end if;

  select jsonb_object_agg(way, ('{(,)}' - coalesce(pause.blocks, '{}'))::text) as blocks,
         min(pause.ends_at) as ends_at, string_agg(pause.problem, ', and ' order by way) as problem
  into paused
  from (select unnest(search.ways) union select 'state') as listed (way)
  left join (
    select * from evm_private.search_pauses as known
    where known.subscription = $1 and known.ends_at > now() and known.blocks && target
  ) as pause using (way);

  -- What has been begun is finished, although ever fewer blocks are left.
  result.worth_probing := coalesce(earlier.worth_probing * state.missing, '{}');
  if evm_private.is_worth_probing(
    $1, cardinality(inquiries), evm_private.count_blocks(inquired - result.worth_probing))
  then
    result.worth_probing := result.worth_probing + inquired;
  end if;
  usable := paused.blocks || jsonb_build_object(
    'state', (paused.blocks ->> 'state')::int8multirange * result.worth_probing);
  if cardinality(inquiries) > evm_private.most_searched() then
    result.obstacle := format('it has more than %s addresses', evm_private.most_searched());
    usable := (select jsonb_object_agg(way, '{}'::text) from jsonb_object_keys(usable) as way);
  end if;

  with clue as materialized (
    select * from evm_private.find_blocks(search, inquiries, usable)
    where not isempty(blocks)
    union all
    select subject, blocks, 'wanted', null, null, null from unnest(inquiries)
  ),
  -- A block counts as clear only by a clue that says so, for every subject.
  by_subject as (
    select
      subject,
      wanted - coalesce(clear, '{}') as unclear,
      wanted - coalesce(judged, '{}') as lost,
      case when not unknown <@ coalesce(judged, '{}') then reason end as reason
    from (
      select
        subject,
        range_agg(blocks) filter (where verdict = 'wanted') as wanted,
        range_agg(blocks) filter (where verdict = 'clear') as clear,
        range_agg(blocks) filter (where verdict in ('clear', 'hit', 'open')) as judged,
        range_agg(blocks) filter (where verdict = 'unknown' and what is not null) as unknown,
        min(what) filter (where verdict = 'unknown') as reason
      from clue
      group by subject
    ) as summed
  )
  select
    coalesce(range_agg(unclear), '{}') as unclear,
    coalesce(range_agg(lost), '{}') as lost,
    min(reason) as reason,
    coalesce(array_agg(subject) filter (where not isempty(unclear)), '{}') as subjects,
    (select min(lower(blocks)) from clue where verdict = 'open') as first_open,
    array(
      select clue::evm_private.clue from clue
      where verdict = 'open' and what is not null
      order by lower(blocks), subject) as asks
  into found
  from by_subject;

  -- What must be read anyway is taken out first, so that no call is spent on it.
  settled := target - inquired + found.lost;
  if isempty(found.lost) then
    asks := found.asks;
    decided := target * int8multirange(int8range(null, found.first_open));
    -- A range job for nothing but a few clear blocks would be wasted.
    if decided && found.unclear
      or 20 * evm_private.count_blocks(decided) >= evm_private.count_blocks(target)
    then
      settled := settled + decided;
    end if;
  end if;

  result.subscription := $1;
  result.chain_id := search.chain_id;
  result.version := state.version;
  result.ways := state.ways;
  result.searched_at := now();
  result.last_inquired := inquired;
  result.unclear_subjects := found.subjects;
  result.begun := target + coalesce(earlier.begun * state.missing, '{}');
  result.searched := settled + coalesce(earlier.searched * state.missing, '{}');
  result.clear := settled * inquired - found.unclear - (
    -- These move coin without a transaction or a frame.
    select coalesce(range_agg(int8range(block_number, block_number, '[]')), '{}')
    from evm.irregular_transfers as irregular
    where irregular.chain_id = search.chain_id
  ) + coalesce(earlier.clear * state.missing, '{}');
  result.obstacle := coalesce(case when not isempty(found.lost)
    then coalesce(result.obstacle, paused.problem, found.reason) end, earlier.obstacle);
  -- An account may show its key later, and stored rows may go.
  result.expires_at := least(earlier.expires_at, case
    when inquired - found.lost <> target - '{[0,1)}'
    then least(paused.ends_at, now() + interval '1 hour') end);
end;
$$;

comment on function evm_private.review_search is
  'How far the probes and scans at hand take a subscription''s search, and what it `asks` next, '
  'oldest blocks first. It is stable, so the list and the version are of one snapshot.';
