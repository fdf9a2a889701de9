create or replace function evm_private.compare_lines(
  held text[], fresh text[], awaited_templates text[], inout pruned bigint[],
  out gone text[], out added text[], out lines text[]
)
language plpgsql
immutable
set search_path = pg_catalog, pg_temp
-- Takes the arrays to be short, and so hashes them however long they are.
set plan_cache_mode = force_generic_plan
as $$
declare
  unheld text[];
begin
  select
    coalesce(array_agg(line order by place desc) filter (where not stays), '{}'),
    coalesce(array_agg(line order by place) filter (where stays), '{}')
  into gone, lines
  from (
    select
      line, place,
      line in (select unnest(fresh)) or split_part(line, chr(9), 1) = any (awaited_templates)
    from unnest(held) with ordinality as listed (line, place)
  ) as judged (line, place, stays);

  unheld := array(select line from unnest(fresh) as line where line not in (select unnest(held)));
  lines := lines || unheld;
  added := array(
    select line from unnest(unheld) as line
    where hashtextextended(line, 0) not in (select unnest(pruned)));
  pruned := array(
    select unnest(pruned) except select hashtextextended(line, 0) from unnest(unheld) as line);
end;
$$;

comment on function evm_private.compare_lines is
  'For one block: the lines that are `gone`, last first, those `added`, and the `lines` and '
  '`pruned` hashes that the feed holds afterwards. Lines of the awaited templates stay.';

create or replace function evm_private.run_length()
returns integer
language sql
immutable
as $$ select 200; $$;

comment on function evm_private.run_length is
  'The most events in a row of feed_events, which is read whole for any one of them.';

create or replace function evm_private.write_events(
  name text, chain bigint, blocks int8multirange, are_orphans boolean
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
as $$
declare
  written constant bigint := (
    select last_position from evm_private.feed_backlogs where feed = name);
  -- Read once: were a block both awaited and covered, a row's new values would precede its delete.
  sources constant evm_private.feed_sources[] := array(
    select source from evm_private.feed_sources as source
    where (feed, chain_id) = (name, chain) and not are_orphans);
  run_length constant integer := evm_private.run_length();
begin
  with awaited as materialized (
    select distinct template.id::text, source.awaited as blocks
    from unnest(sources) as source
    join evm_private.feed_templates as template using (feed, subscription)
  ),
  paired as materialized (
    select block_number, held.lines as held, held.pruned, coalesce(fresh.lines, '{}') as fresh
    from evm_private.fresh_lines(sources, chain, blocks) as fresh
    full join (
      select block_number, lines, pruned from evm_private.feed_blocks
      where (feed, chain_id) = (name, chain)
        and block_number >= lower(blocks) and block_number < upper(blocks)
        and block_number <@ blocks
    ) as held using (block_number)
    where held.lines is distinct from coalesce(fresh.lines, '{}')
  ),
  compared as materialized (
    select block_number, '{}'::bigint[] as pruned, '{}'::text[] as gone, fresh as added,
           fresh as lines
    from paired
    where held is null
    union all
    select block_number, outcome.*
    from (select * from paired where held is not null offset 0) as known
    cross join evm_private.compare_lines(
      held, fresh, array(select id from awaited where awaited.blocks @> block_number), pruned
    ) as outcome
    where outcome.lines <> held
  ),
  emptied as (
    delete from evm_private.feed_blocks
    where (feed, chain_id) = (name, chain) and block_number = any (array(
      select block_number from compared where lines = '{}' and pruned = '{}'))
  ),
  kept as (
    insert into evm_private.feed_blocks (feed, chain_id, block_number, line_count, lines, pruned)
    select name, chain, block_number, cardinality(lines), lines, pruned
    from compared
    where lines <> '{}' or pruned <> '{}'
    on conflict (feed, chain_id, block_number) do update
    set (line_count, lines, pruned) = (excluded.line_count, excluded.lines, excluded.pruned)
  ),
  -- What goes is taken back first, newest first, so a row's new values follow its delete.
  numbered as (
    select
      block_number, action, side.lines,
      written - cardinality(side.lines) + sum(cardinality(side.lines)) over (
        order by action, direction * block_number) as position_before
    from compared
    cross join lateral (values ('delete', -1, gone), ('insert', 1, added))
      as side (action, direction, lines)
    where side.lines <> '{}'
  )
  insert into evm_private.feed_events (feed, last_position, chain_id, block_number, action, lines)
  select name, position_before + least(skipped + run_length, cardinality(lines)), chain,
         block_number, action, lines[skipped + 1 : skipped + run_length]
  from numbered
  cross join generate_series(0, cardinality(lines) - 1, run_length) as skipped;

  if found then
    perform pg_notify('evm_feed', name);
    perform evm_private.wake_runners('feeds') from evm.feeds as config
    where config.name = write_events.name and config.url is not null;
  end if;
end;
$$;

comment on function evm_private.write_events is
  'Compares what a feed holds of these blocks with its tables, or with nothing if they are '
  'orphans, and appends the difference as events. Hold the feed''s lock.';
