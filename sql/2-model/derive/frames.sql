create or replace function evm_private.has_failed(error text, revert_reason text)
returns boolean
language sql immutable parallel safe
return error is not null or coalesce(revert_reason <> '0x', false);

comment on function evm_private.has_failed is
  'Whether a frame itself failed. zkSync gives a revert its reason, and no error.';

create or replace function evm_private.traces_show_failures(chain_id bigint)
returns boolean
language sql stable
set search_path = pg_catalog, pg_temp
as $$
  select exists (
    select from evm_private.chain_presets as preset
    where preset.chain_id = $1 and preset.family in ('ethereum', 'op_stack'));
$$;

comment on function evm_private.traces_show_failures is
  'Whether the chain''s clients are known to trace an ordinary transaction that failed as failed.';
