-- The checks in this folder are stable, so each sees rows and coverage in one snapshot.

create or replace function evm_private.stored_in(chain_id bigint, blocks int8range)
returns evm_private.stored[]
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select array(
    select row(entry.chain_id, entry.root, entry.filter, entry.includes,
               entry.blocks * int8multirange($2))::evm_private.stored
    from evm_private.stored as entry
    where entry.chain_id = $1 and entry.blocks && $2
  );
$$;

comment on function evm_private.stored_in is 'What the data tables hold in full in these blocks.';
