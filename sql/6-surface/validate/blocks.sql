create or replace function evm_private.header_findings(chain_id bigint, blocks int8range)
returns setof evm_private.finding
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with header as (
    (select block_number, hash, parent_hash from evm.blocks as block
     where block.chain_id = $1 and block_number < lower($2)
     order by block_number desc limit 1)
    union all
    select block_number, hash, parent_hash from evm.blocks as block
    where block.chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
    union all
    (select block_number, hash, parent_hash from evm.blocks as block
     where block.chain_id = $1 and block_number >= upper($2)
     order by block_number limit 1)
  ),
  link as (
    select block_number, parent_hash, lag(block_number) over chain as previous,
           lag(hash) over chain as previous_hash
    from header
    window chain as (order by block_number)
  ),
  known as (
    select
      coalesce(range_agg(int8range(block_number, block_number, '[]')), '{}') as present,
      coalesce(range_agg(int8range(previous + 1, block_number))
        filter (where parent_hash = previous_hash), '{}') as skipped,
      int8range(min(block_number), max(block_number)) as enclosed
    from link
  )
  select block_number, null, 'evm.blocks', 'parent_link', format(
    'its parent_hash is %s, but block %s has the hash %s',
    evm.hex(parent_hash), previous, evm.hex(previous_hash))
  from link
  where block_number <@ $2 and previous = block_number - 1
    and parent_hash not in (previous_hash, evm_private.zero_word())
  union all
  select lower(hole), null, 'evm.blocks', 'missing_header',
         format('blocks %s to %s are covered, but have no header', lower(hole), upper(hole) - 1)
  from known
  cross join evm_private.whole_blocks(evm_private.stored_in($1, $2), '{blocks}') as whole
  cross join unnest(whole - known.present - known.skipped) as hole
  -- A chain may skip heights, which only a header on each side can prove or disprove. Without both,
  -- a hole is not reported on Filecoin, or on a chain that shows other skips here.
  where (isempty(known.skipped) and $1 not in (314, 314159))
    or (select count(*) from header where block_number in (lower(hole) - 1, upper(hole))) = 2;
$$;

comment on function evm_private.header_findings is
  'Stored headers that do not link to their parent, and covered blocks that lack their header.';

create or replace function evm_private.agreement_findings(chain_id bigint, blocks int8range)
returns setof evm_private.finding
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  named_sql constant text := (
    select string_agg(format(
      'select distinct block_number, %L as relation, block_time, %s as hash from evm.%I
       where chain_id = $1 and block_number >= $2 and block_number < $3',
      'evm.' || table_name,
      case
        when table_name = 'blocks' then 'hash'
        when table_name in ('transactions', 'logs') then 'block_hash'
        else 'null::bytea'
      end,
      table_name), ' union all ')
    from (select distinct table_name from evm_private.datasets) as dataset
  );
begin
  return query execute format($sql$
    with named as (%s),
    block as (
      select block_number, min(block_time) as earliest, max(block_time) as latest,
             count(distinct hash) as hashes
      from named
      group by block_number
    )
    select block_number, null::text, null::text, 'block_hash', 'its rows disagree on its hash: '
             || string_agg(evm.hex(hash) || ' in ' || relation, ', ' order by relation)
    from named join block using (block_number)
    where hashes > 1
    group by block_number
    union all
    select block_number, null, null, 'block_time', 'its rows disagree on its time: '
             || string_agg(block_time || ' in ' || relation, ', ' order by relation)
    from named join block using (block_number)
    where earliest <> latest
    group by block_number
    union all
    select block_number, null, null, 'block_time',
           format('its time is %%s, which cannot have been in seconds', latest)
    from block
    where latest >= '10000-01-01Z'
    union all
    select block_number, null, null, 'time_order',
           format('its time is %%s, but block %%s has the later %%s', latest, previous, was)
    from (
      select block_number, latest, lag(block_number) over chain, lag(earliest) over chain
      from (
        select block_number, earliest, latest from block
        union all
        select block_number, block_time, block_time
        from evm_private.stored_times($1, array[$2 - 1])
      ) as timed
      window chain as (order by block_number)
    ) as step (block_number, latest, previous, was)
    where latest < was
  $sql$, named_sql)
  using chain_id, lower(blocks), upper(blocks);
end;
$$;

comment on function evm_private.agreement_findings is
  'Blocks whose rows disagree on their hash or time, or whose time is before the previous '
  'block''s.';

create or replace function evm_private.count_findings(chain_id bigint, blocks int8range)
returns setof evm_private.finding
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with whole as materialized (
    select name, evm_private.whole_blocks(stored, array[name]) as blocks
    from evm_private.stored_in($1, $2) as stored
    cross join unnest('{transactions,receipts,uncles}'::text[]) as name
  ),
  counted (name, block_number, found) as (
    select 'transactions', block_number, count(*) from evm.transactions as tx
    where tx.chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
    group by block_number
    union all
    select 'receipts', block_number, count(*) from evm.receipts as receipt
    where receipt.chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
    group by block_number
    union all
    select 'uncles', block_number, count(*) from evm.uncles as uncle
    where uncle.chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
    group by block_number
  )
  select block.block_number, null, 'evm.' || whole.name, 'count', format(
    'it has %s %s, but its header shows %s', tally.found, whole.name, tally.listed)
  from evm.blocks as block
  join evm.chains as chain using (chain_id)
  join whole on whole.blocks @> block.block_number
  left join counted on (counted.name, counted.block_number) = (whole.name, block.block_number)
  cross join lateral (
    select coalesce(counted.found, 0), case whole.name
      when 'uncles' then cardinality(block.uncles) else block.transaction_count end
  ) as tally (found, listed)
  where block.chain_id = $1 and block.block_number >= lower($2) and block.block_number < upper($2)
    and case whole.name
      -- A system transaction may have a receipt and no place in the body.
      when 'receipts' then tally.found < tally.listed and chain.receipts_optional is not true
      else tally.found <> tally.listed
    end;
$$;

comment on function evm_private.count_findings is
  'Blocks that are stored whole, but whose rows are not as many as their header shows.';
