create or replace function evm_private.blocks_between(from_block bigint, to_block bigint)
returns int8multirange
language sql
immutable
as $$
  select case
    when from_block > to_block then '{}'::pg_catalog.int8multirange
    else pg_catalog.int8multirange(pg_catalog.int8range(from_block, to_block, '[]'))
  end;
$$;

comment on function evm_private.blocks_between is
  'The blocks from one to another, both included. NULL leaves that end open.';

create or replace function evm_private.count_blocks(blocks int8multirange)
returns bigint
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select coalesce(sum(upper(piece) - lower(piece)), 0)::bigint from unnest(blocks) as piece;
$$;

create or replace function evm_private.nth_block(blocks int8multirange, place bigint)
returns bigint
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select upper(piece) - 1 - (counted - place)::bigint
  from (
    select piece, sum(upper(piece) - lower(piece)) over (order by piece) as counted
    from unnest(blocks) as piece
  ) as running
  where counted >= place
  order by piece
  limit 1;
$$;

comment on function evm_private.nth_block is
  'The block at this place among these, the first being 1. NULL if there are fewer.';

create or replace function evm_private.highest_block()
returns bigint
language sql
immutable
return (1::bigint << 53) - 1;

comment on function evm_private.highest_block is
  'The limit on block numbers, which travel as JSON numbers.';

create or replace function evm_private.check_block_range(from_block bigint, to_block bigint)
returns void
language plpgsql
immutable
set search_path = pg_catalog, pg_temp
as $$
declare
  highest constant bigint := evm_private.highest_block();
begin
  if least(from_block, to_block) < 0 or greatest(from_block, to_block) > highest then
    raise exception 'block number % is out of range',
      case when least(from_block, to_block) < 0
        then least(from_block, to_block) else greatest(from_block, to_block) end
      using
        errcode = 'invalid_parameter_value',
        hint = format('Use a number from 0 to %s. A NULL to_block follows the chain.', highest);
  end if;
  if from_block > to_block then
    raise exception 'block range ends before it starts'
      using
        errcode = 'invalid_parameter_value',
        detail = format('from_block is %s and to_block is %s.', from_block, to_block),
        hint = 'Give the lower block first. Both ends are included.';
  end if;
end;
$$;

comment on function evm_private.check_block_range is
  'Raises if an end is out of range or the ends are reversed. Either end may be NULL.';

create or replace function evm_private.require_block_range(from_block bigint, to_block bigint)
returns void
language plpgsql
immutable
set search_path = pg_catalog, pg_temp
as $$
begin
  if from_block is null or to_block is null then
    raise exception 'block range has a NULL end'
      using errcode = 'null_value_not_allowed', hint = 'Give both from_block and to_block.';
  end if;
  perform evm_private.check_block_range(from_block, to_block);
end;
$$;

comment on function evm_private.require_block_range is
  'Like check_block_range, but also raises if an end is NULL.';
