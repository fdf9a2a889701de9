create or replace function evm_private.bucket_of(moment timestamptz, length interval)
returns timestamptz
language sql immutable parallel safe
return case
  when extract(year from length) = 0 and extract(month from length) = 0
    then date_bin(length, moment, to_timestamp(0))
  -- date_bin takes no months.
  else timezone('UTC', timestamp '1970-01-01' + length * floor(
    (12 * (extract(year from timezone('UTC', moment)) - 1970)
      + extract(month from timezone('UTC', moment)) - 1)
    / (12 * extract(year from length) + extract(month from length)))::float8)
end;

comment on function evm_private.bucket_of is 'The start of the bucket in which a moment lies.';

create or replace view evm_private.rollup_sources as
select config.name as rollup, matcher.chain_id, source.relation, source.predicate
from evm.rollups as config
join evm_private.matchers as matcher on matcher.subscription = any (config.subscriptions)
cross join evm_private.row_sources(matcher.subscription) as source;

comment on view evm_private.rollup_sources is 'The rows whose changes each rollup follows.';

create or replace view evm_private.rollup_gaps as
select prune.rollup, prune.chain_id, range_agg(prune.blocks) - (
  select coalesce(range_agg(progress.wanted), '{}')
  from evm.rollups as config
  join evm_private.progress as progress on progress.subscription = any (config.subscriptions)
  where (config.name, progress.chain_id) = (prune.rollup, prune.chain_id)) as blocks
from evm_private.rollup_prunes as prune
group by prune.rollup, prune.chain_id;

comment on view evm_private.rollup_gaps is
  'The blocks that were pruned under each rollup, and that none of its subscriptions wants again.';

create or replace function evm_private.is_pruned(rollup text, bucket timestamptz)
returns boolean
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select exists (
    select from evm_private.rollup_spans as span
    join evm.rollups as config on config.name = span.rollup
    join evm_private.progress as progress
      on progress.subscription = any (config.subscriptions) and progress.chain_id = span.chain_id
    where (span.rollup, span.bucket) = ($1, $2)
      and progress.pruned && int8range(span.from_block, span.to_block, '[]'))
  or exists (
    select from evm_private.rollup_spans as span
    join evm_private.rollup_gaps as gap using (rollup, chain_id)
    where (span.rollup, span.bucket) = ($1, $2)
      and gap.blocks && int8range(span.from_block, span.to_block, '[]'));
$$;

comment on function evm_private.is_pruned is
  'Whether some rows of a bucket were pruned, so that its query would no longer give its value.';

create or replace function evm_private.find_due_buckets(config evm.rollups)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  change record;
begin
  -- Blocks that are wanted again count as any others, also if they are given up later.
  update evm_private.rollup_prunes as prune
  set blocks = prune.blocks * gap.blocks
  from evm_private.rollup_gaps as gap
  where (gap.rollup, gap.chain_id) = (prune.rollup, prune.chain_id)
    and prune.rollup = config.name and not prune.blocks <@ gap.blocks;

  for change in
    with taken as (delete from evm_private.rollup_changes where rollup = config.name returning *)
    select chain_id, min(noted_at) as noted_at,
           range_agg(taken.blocks) * evm_private.blocks_between(0, evm_private.highest_block())
             - coalesce(gap.blocks, '{}') as blocks
    from taken
    left join evm_private.rollup_gaps as gap using (rollup, chain_id)
    group by chain_id, gap.blocks
  loop
    execute format(
      $sql$
        with present as materialized (
          select evm_private.bucket_of(block_time, $3) as bucket,
                 min(block_number) as from_block, max(block_number) as to_block
          from (%s) as source
          group by 1
        ),
        widened as (
          insert into evm_private.rollup_spans as span
            (rollup, bucket, chain_id, from_block, to_block)
          select $4, bucket, $1, from_block, to_block from present
          on conflict (rollup, bucket, chain_id) do update
          set from_block = least(span.from_block, excluded.from_block),
              to_block = greatest(span.to_block, excluded.to_block)
        )
        insert into evm_private.rollup_buckets as known (rollup, bucket, due_since)
        select $4, bucket, $5
        from (
          select bucket from present
          union
          select bucket from evm_private.rollup_spans
          where (rollup, chain_id) = ($4, $1) and to_block >= lower($2)
            and $2 && int8range(from_block, to_block, '[]')
        ) as changed
        on conflict (rollup, bucket) do update
        set due_since = least(known.due_since, excluded.due_since)
      $sql$,
      coalesce((
        select string_agg(format(
          'select found.* from unnest($2) as piece, lateral (
             select block_number, block_time from %s as source
             where chain_id = $1 and block_number >= lower(piece) and block_number < upper(piece)
               and %s offset 0) as found', relation, predicate), ' union all ')
        from evm_private.rollup_sources
        where (rollup, chain_id) = (config.name, change.chain_id)
      ), 'select block_number, block_time from evm.blocks where false'))
    using change.chain_id, change.blocks, config.bucket, config.name, change.noted_at;
  end loop;
end;
$$;

comment on function evm_private.find_due_buckets is
  'Turns the blocks that have changed into buckets that are due: those that have rows there, and '
  'those that had. Hold the rollup''s lock.';

create or replace function evm_private.bucket_has_rows(config evm.rollups, bucket timestamptz)
returns boolean
language plpgsql
set search_path = pg_catalog, pg_temp
set timezone = 'UTC'
as $$
declare
  source record;
  has_rows boolean;
begin
  for source in
    select * from evm_private.rollup_sources
    join evm_private.rollup_spans as span using (rollup, chain_id)
    where (rollup, span.bucket) = (config.name, $2)
  loop
    execute format(
      'select true from %s as source
       where chain_id = $1 and block_number between $2 and $3
         and (block_time + interval ''0'') <@ $4 and %s
       order by block_number limit 1',
      source.relation, source.predicate)
    into has_rows
    using source.chain_id, source.from_block, source.to_block,
      tstzrange(bucket, bucket + config.bucket);
    if has_rows then
      return true;
    end if;
  end loop;
  return false;
end;
$$;

create or replace function evm_private.run_query(
  config evm.rollups, command text, bucket timestamptz, ending text default ''
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set timezone = 'UTC'
as $$
begin
  -- The SET clause takes this back on return. pg_temp goes last, since the session may be anyone's.
  perform set_config('search_path', string_agg(quote_ident(name), ', ' order by place), true)
  from unnest(config.search_path || 'pg_temp'::text) with ordinality as listed (name, place);
  -- The line break ends a comment on the query's last line.
  execute pg_catalog.format(
    E'%s select $1 as bucket, query.* from (\n%s\n) as query %s', command, config.query, ending)
  using bucket, bucket operator(pg_catalog.+) config.bucket;
end;
$$;

comment on function evm_private.run_query is
  'Runs a rollup''s query for one bucket, between the command that takes its rows and an ending.';
