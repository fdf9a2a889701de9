-- A partition holds a stretch of one chain. Its name ends in that chain and its first block.

create or replace function evm_private.partition_size()
returns bigint
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select blocks_per_partition from evm_private.partitioning;
$$;

comment on function evm_private.partition_size is
  'How many blocks a partition has. NULL if the tables are not partitioned.';

create or replace function evm_private.partition_name(
  parent regclass, chain_id bigint, first_block bigint
)
returns text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select case
    when relnamespace = 'evm'::regnamespace then relname::text
    else left(relname, 17) || '_' || left(encode(sha256(convert_to(relname, 'UTF8')), 'hex'), 8)
  end || format('_%s_%s', chain_id, first_block)
  from pg_class
  where oid = parent;
$$;

create or replace view evm_private.partitions as
select
  link.inhparent::regclass as parent,
  child.oid::regclass as relation,
  substring(child.relname::text from '_(\d+)_\d+$')::bigint as chain_id,
  substring(child.relname::text from '_(\d+)$')::bigint as first_block
from pg_catalog.pg_inherits as link
join pg_catalog.pg_class as child on child.oid = link.inhrelid
where child.relnamespace = 'evm_private'::regnamespace and child.relkind = 'r';

create or replace function evm_private.make_partition(
  relation text, chain_id bigint, first_block bigint
)
returns void
language plpgsql
-- A partition must belong to the owner of its table, whoever runs the runner.
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  parent regclass;
  child text;
begin
  perform evm_private.lock_chain_shared(chain_id);
  parent := to_regclass(relation);
  if parent is null then
    return;
  end if;

  -- This lock, which is all that `attach` needs, stops neither readers nor landings.
  execute format('lock table only %s in share update exclusive mode', parent);
  child := evm_private.partition_name(parent, chain_id, first_block);
  if not exists (
    select from pg_class where relname = child and relnamespace = 'evm_private'::regnamespace
  ) then
    execute format(
      'create table evm_private.%1$I (like %2$s including all excluding indexes excluding comments);
       select evm_private.set_privileges(''evm_private.%1$I''::regclass);
       alter table %2$s attach partition evm_private.%1$I
         for values from (%3$s, %4$s) to (%3$s, %5$s)',
      child, parent, chain_id, first_block, first_block + evm_private.partition_size());
  end if;
end;
$$;

comment on function evm_private.make_partition is 'Makes a partition, unless it exists.';

create or replace function evm_private.missing_partitions(
  chain_id bigint, demands evm_private.demand[], stale int8multirange
)
returns jsonb
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  width constant bigint := evm_private.partition_size();
begin
  if width is null then
    return null;
  end if;

  return (
    with staged as materialized (
      select block_number / width * width as first_block from pg_temp.staged_blocks
      union
      select block_number / width * width from pg_temp.staged_logs
      union
      select block_number / width * width from pg_temp.staged_parts
    ),
    writer as (
      select matcher.*, coalesce(demand.blocks, '{}') + progress.covered * $3 as blocks
      from evm_private.matchers as matcher
      join evm_private.progress as progress using (subscription)
      left join unnest(demands) as demand using (subscription)
      where matcher.chain_id = $1 and (demand.blocks is not null or progress.covered && $3)
    ),
    needed (relation, first_block) as (
      select format('evm.%I', dataset.table_name), staged.first_block
      from writer
      join evm_private.datasets as dataset
        on dataset.name = any (writer.kept_includes)
        or dataset.name = writer.root and writer.store_raw
      join staged on writer.blocks && int8range(staged.first_block, staged.first_block + width)
      union
      -- Decoding also reads rows that were stored before.
      select target, source.first_block
      from writer
      join evm_private.decoders as decoder using (subscription)
      cross join unnest(
        array[format('evm_decoded.%I', decoder.table_name), 'evm.decode_failures']) as target
      cross join lateral (
        select first_block from staged
        union
        select first_block from evm_private.partitions as stored
        where stored.parent = to_regclass(format('evm.%I', writer.root)) and stored.chain_id = $1
      ) as source
      where writer.blocks && int8range(source.first_block, source.first_block + width)
    )
    select jsonb_agg(needed order by relation, first_block)
    from needed
    cross join evm_private.partition_name(to_regclass(relation), $1, first_block) as child
    where child is not null and to_regclass('evm_private.' || quote_ident(child)) is null
  );
end;
$$;

comment on function evm_private.missing_partitions is
  'The partitions that a landing may write to and that do not exist; NULL if none. A stretch of '
  'blocks in which the node found nothing needs none.';

create or replace function evm_private.prepare_partitions(chain_id bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set lock_timeout = '50ms'
as $$
declare
  width constant bigint := evm_private.partition_size();
  upcoming bigint;
begin
  select (state.head_block / width + 1) * width into upcoming
  from evm_private.chain_state as state
  where state.chain_id = prepare_partitions.chain_id
    and state.head_block % width >= width - least(width / 10, 1000);
  if upcoming is null then
    return;
  end if;

  begin
    -- One at a time, so that this transaction never holds one table while it waits for another.
    perform evm_private.make_partition(due.parent::text, $1, upcoming)
    from (
      select parent from evm_private.partitions as existing
      where existing.chain_id = $1 and first_block in (upcoming - width, upcoming)
        and exists (
          select from evm_private.progress as progress
          where progress.chain_id = $1 and progress.wanted @> upcoming)
      group by parent
      having max(first_block) < upcoming
      limit 1
    ) as due;
  exception when lock_not_available or undefined_table then
    -- The landing that needs it will ask for it.
    return;
  end;
end;
$$;

comment on function evm_private.prepare_partitions is
  'As the head nears the end of its partitions, makes their successors, so that it need not wait.';

create or replace function evm_private.drop_partitions(
  parent regclass, chain_id bigint, last_block bigint
)
returns bigint
language plpgsql
set search_path = pg_catalog, pg_temp
set lock_timeout = '500ms'
as $$
declare
  child regclass;
  held bigint;
  total bigint := 0;
begin
  for child in
    select old.relation
    from evm_private.partitions as old
    where old.parent = $1 and old.chain_id = $2
      and old.first_block + evm_private.partition_size() - 1 <= last_block
      -- Triggers and subscribers to a publication must see each row go.
      and not exists (select from pg_trigger where tgrelid = old.relation and tgtype & 8 <> 0)
      and not exists (
        select from pg_publication_tables as published
        where format('%I.%I', schemaname, tablename) in (old.parent::text, old.relation::text))
  loop
    begin
      execute format('select count(*) from %s', child) into held;
      execute format('drop table %s', child);
      total := total + held;
    exception
      when dependent_objects_still_exist then continue;
      when lock_not_available or deadlock_detected then exit;
    end;
  end loop;
  return total;
end;
$$;

comment on function evm_private.drop_partitions is
  'Drops a chain''s partitions that end at or before last_block, and returns how many rows they '
  'held. It leaves one that a user''s object, DELETE trigger or publication needs, and stops if it '
  'cannot lock the table. The caller must delete the rows of those that are left.';
