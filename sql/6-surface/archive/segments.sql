-- A chain's blocks are cut into segments, each with at most one file a table. A file is named
-- after a fingerprint of its rows, so whatever changes the rows, the next export replaces it.

create or replace function evm_private.measure_rows(table_name text, source text, by_block boolean)
returns jsonb
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  file jsonb;
begin
  -- A sum, so that the fingerprint of two segments together needs no second reading.
  execute format(
    $sql$
      select jsonb_strip_nulls(jsonb_build_object(
        'table', $1, 'rows', count(*), 'from_block', min(%1$s), 'to_block', max(%1$s),
        'fingerprint', sum(evm_private.row_fingerprint(record_send(row(%2$s))))::text))
      from %3$s
      having count(*) > 0
    $sql$,
    case when by_block then 'block_number' else 'null::bigint' end,
    (select names from evm_private.archive_columns(table_name)), source)
  into file
  using table_name;
  return file;
end;
$$;

comment on function evm_private.measure_rows is
  'The manifest''s entry for a file of these rows, without its path; NULL if there are none.';

create or replace function evm_private.name_files(chain_id bigint, files jsonb)
returns jsonb
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select coalesce(jsonb_agg(
    file || jsonb_build_object('bytes', null, 'sha256', null, 'path', format(
      'chain-%s/%s/%s.parquet',
      chain_id,
      regexp_replace(file ->> 'table', '[^a-z0-9_/]', '_', 'g'),
      concat_ws('-',
        to_char((file ->> 'from_block')::bigint, 'FM9999990000000000'),
        to_char((file ->> 'to_block')::bigint, 'FM9999990000000000'),
        evm_private.archive_digest(concat_ws(' ',
          file ->> 'table', file ->> 'rows', file ->> 'fingerprint', described.columns)))))
    order by file ->> 'table' collate "C"), '[]')
  from jsonb_array_elements(files) as file
  cross join evm_private.archive_columns(file ->> 'table') as described;
$$;

comment on function evm_private.name_files is
  'Gives each file its path. That ends in a digest of its rows and columns, so a file that has not '
  'changed keeps its name.';

create or replace function evm_private.measure_segment(
  chain_id bigint, selection jsonb, span int8range
)
returns jsonb
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select jsonb_build_object(
    'from_block', lower(span), 'to_block', upper(span) - 1,
    'files', coalesce(jsonb_agg(file) filter (where file is not null), '[]'))
  from evm_private.selected_rows(chain_id, selection, span) as part
  cross join evm_private.measure_rows(part.table_name, part.source, true) as file;
$$;

comment on function evm_private.measure_segment is
  'Reads the selected rows of these blocks, and returns their segment, with a file for each table '
  'that has any. The files have no paths yet.';

create or replace function evm_private.cut_segments(
  chain_id bigint, selection jsonb, span int8range, file_rows bigint
)
returns jsonb[]
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  relations constant text[] := array(
    select archived.relation
    from evm_private.selected_rows(chain_id, selection, span) as part
    join evm_private.archive_tables as archived on archived.name = part.table_name);
  start bigint := lower(span);
  segments jsonb[] := '{}';
  relation text;
  crowded bigint;
  cut bigint;
begin
  while start < upper(span) loop
    cut := upper(span);
    foreach relation in array relations loop
      crowded := evm_private.overflow_block(relation, chain_id, int8range(start, cut), file_rows);
      cut := greatest(least(cut, crowded), start + 1);
    end loop;
    segments := segments || evm_private.measure_segment(chain_id, selection, int8range(start, cut));
    start := cut;
  end loop;
  return segments;
end;
$$;

comment on function evm_private.cut_segments is
  'Cuts blocks into segments in which no table has more than file_rows, unless one block has.';

create or replace function evm_private.segment_rows(segment jsonb)
returns bigint
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select coalesce(max((file ->> 'rows')::bigint), 0)
  from jsonb_array_elements(segment -> 'files') as file;
$$;

comment on function evm_private.segment_rows is
  'The number of rows in a segment''s largest file, or 0.';

create or replace function evm_private.join_segments(earlier jsonb, later jsonb)
returns jsonb
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select jsonb_build_object(
    'from_block', earlier -> 'from_block', 'to_block', later -> 'to_block',
    'files', coalesce(jsonb_agg(joined), '[]'))
  from (
    select file."table", sum(file.rows) as rows, sum(file.fingerprint)::text as fingerprint,
           min(file.from_block) as from_block, max(file.to_block) as to_block
    from jsonb_to_recordset((earlier -> 'files') || (later -> 'files'))
      as file ("table" text, rows bigint, fingerprint numeric, from_block bigint, to_block bigint)
    group by file."table"
  ) as joined;
$$;

comment on function evm_private.join_segments is
  'One segment in place of two neighbours. It reads no rows, since fingerprints add up.';

create or replace function evm_private.merge_segments(segments jsonb[], file_rows bigint)
returns jsonb[]
language plpgsql
immutable
set search_path = pg_catalog, pg_temp
as $$
declare
  merged jsonb[] := '{}';
  segment jsonb;
  earlier jsonb;
  earlier_rows bigint;
  later_rows bigint;
begin
  foreach segment in array segments loop
    loop
      earlier := merged[cardinality(merged)];
      exit when earlier is null or earlier ? 'sealed' or segment ? 'sealed';
      earlier_rows := evm_private.segment_rows(earlier);
      later_rows := evm_private.segment_rows(segment);
      exit when least(earlier_rows, later_rows) > 0 and (
        earlier_rows + later_rows > file_rows or earlier_rows > 2 * later_rows + file_rows / 100);
      segment := evm_private.join_segments(earlier, segment);
      merged := trim_array(merged, 1);
    end loop;
    merged := merged || segment;
  end loop;
  return merged;
end;
$$;

comment on function evm_private.merge_segments is
  'Joins small neighbours of like size, so that few files stay small and few rows are rewritten.';

create or replace function evm_private.segment_blocks(
  chain_id bigint, selection jsonb, span int8range
)
returns jsonb
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select coalesce(jsonb_object_agg(
    selected.subscription, evm_private.blocks_to_json(selected.blocks * int8multirange(span))
  ), '{}')
  from evm_private.selected_subscriptions(selection) as selected
  where selected.chain_id = segment_blocks.chain_id and selected.blocks && span;
$$;

comment on function evm_private.segment_blocks is
  'For each subscription, the blocks that a segment written now holds of it.';

create or replace function evm_private.must_seal(segment jsonb)
returns boolean
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select coalesce(bool_or(archived.blocks && progress.pruned), false)
    or segment ? 'sealed' and bool_and((archived.blocks <@ progress.covered) is true) is not true
  from jsonb_each(segment -> 'subscriptions') as held
  cross join evm_private.blocks_from_json(held.value) as archived (blocks)
  left join evm_private.progress as progress on progress.subscription = held.key;
$$;

comment on function evm_private.must_seal is
  'Whether a segment must stay as it is, because the database could not write it again: it holds '
  'blocks that were pruned, or it is sealed and they are not covered again.';

create or replace function evm_private.seal_segment(
  segment jsonb, redefined text[], outgrown text[]
)
returns jsonb
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select segment || jsonb_build_object(
    'sealed', true,
    'subscriptions', (segment -> 'subscriptions') - (redefined || outgrown),
    'files', coalesce(jsonb_agg(file order by position), '[]'))
  from jsonb_array_elements(segment -> 'files') with ordinality as listed (file, position)
  -- Decoded files of an earlier definition could not be read together with the new ones.
  where file ->> 'table' not like 'decoded/%' or file ->> 'table' in (
    select name from evm_private.archive_tables where subscription <> all (redefined));
$$;

comment on function evm_private.seal_segment is
  'Marks a segment as sealed, so that it is not written again. It no longer counts for '
  'subscriptions that were `redefined` or have `outgrown` it, and loses the decoded files of the '
  'former.';

create or replace function evm_private.plan_segments(
  chain_id bigint, selection jsonb, previous jsonb, file_rows bigint, unchanged_through bigint,
  redefined text[], outgrown text[]
)
returns jsonb
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  stop constant bigint := greatest(
    (select max(upper(selected.blocks))
     from evm_private.selected_subscriptions(selection) as selected
     where selected.chain_id = plan_segments.chain_id),
    (select max(upper(evm_private.archived_span(item)))
     from jsonb_array_elements(previous) as item
     where evm_private.must_seal(item)),
    0);
  segments jsonb[] := '{}';
  segment jsonb;
  span int8range;
  start bigint := 0;
begin
  for segment in select jsonb_array_elements(previous) loop
    span := evm_private.archived_span(segment) * int8range(0, stop);
    exit when isempty(span);
    start := upper(span);

    if evm_private.must_seal(segment) then
      segments := segments || evm_private.seal_segment(segment, redefined, outgrown);
    elsif span = evm_private.archived_span(segment) and upper(span) - 1 <= unchanged_through
      and not segment ? 'sealed'
      and segment -> 'subscriptions' = evm_private.segment_blocks(chain_id, selection, span)
    then
      segments := segments || segment;
    else
      segment := evm_private.measure_segment(chain_id, selection, span);
      segments := segments || case when evm_private.segment_rows(segment) > 2 * file_rows
        then evm_private.cut_segments(chain_id, selection, span, file_rows) else array[segment] end;
    end if;
  end loop;
  segments := segments
    || evm_private.cut_segments(chain_id, selection, int8range(start, stop), file_rows);

  return (
    select coalesce(jsonb_agg(
      case when item ? 'sealed' then item else item || jsonb_build_object(
        'files', evm_private.name_files(chain_id, item -> 'files'),
        'subscriptions',
        evm_private.segment_blocks(chain_id, selection, evm_private.archived_span(item))) end
      order by position), '[]')
    from unnest(evm_private.merge_segments(segments, file_rows))
      with ordinality as planned (item, position));
end;
$$;

comment on function evm_private.plan_segments is
  'A chain''s segments, which run from block 0 without a gap, keeping the previous cuts where it '
  'can. Up to unchanged_through, only those whose coverage has changed are read again.';
