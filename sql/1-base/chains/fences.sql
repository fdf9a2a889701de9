create or replace function evm_private.last_rollback(chain_id bigint)
returns bigint
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
begin
  return (
    select coalesce(max(reorg.id), 0) from evm.reorgs as reorg
    where reorg.chain_id = last_rollback.chain_id
  );
end;
$$;

comment on function evm_private.last_rollback is
  'The id of the chain''s newest rollback, or 0. A plan carries it as its `fence`, so that a '
  'rollback made after the plan can be recognized by its higher id.';

create or replace function evm_private.is_fenced(plan jsonb, through bigint)
returns boolean
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select exists (
    select from evm.reorgs as reorg
    where reorg.id > (plan ->> 'fence')::bigint
      and reorg.chain_id = (plan ->> 'chain_id')::bigint
      and reorg.to_block < through
  ) or not exists (
    select from evm_private.chain_state as state
    where state.chain_id = (plan ->> 'chain_id')::bigint and state.finality_problem is null
  );
$$;

comment on function evm_private.is_fenced is
  'Whether a plan must not land up to `through`: a rollback since the plan was made has undone one '
  'of those blocks, or the chain is blocked or deleted.';
