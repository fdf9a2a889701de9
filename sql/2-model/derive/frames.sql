-- What chains add to Ethereum's frames. A frame is known by its shape, on any chain.

create or replace function evm_private.has_failed(error text, revert_reason text)
returns boolean
language sql immutable parallel safe
return error is not null or coalesce(revert_reason <> '0x', false);

comment on function evm_private.has_failed is
  'Whether a frame itself failed. zkSync gives a revert its reason, and no error.';

create or replace function evm_private.is_run_by_arbos(tx_type integer)
returns boolean
language sql immutable parallel safe
return coalesce(tx_type in (100, 105, 106), false);

comment on function evm_private.is_run_by_arbos is
  'Whether this is Arbitrum''s deposit, retryable or internal transaction. They run outside the '
  'EVM, so a failure undoes none of the payments that were made before it.';

create or replace function evm_private.state_sync_hash(block_number bigint, block_hash bytea)
returns bytea
language sql immutable parallel safe
return evm.keccak256('matic-bor-receipt-'::bytea || int8send(block_number) || block_hash);

comment on function evm_private.state_sync_hash is
  'The hash that Polygon''s nodes make up for a block''s state sync.';

create or replace function evm_private.bootloader()
returns bytea
language sql immutable parallel safe
return '\x0000000000000000000000000000000000008001'::bytea;

comment on function evm_private.bootloader is
  'The program that runs each transaction on zkSync, and takes its fee.';

create or replace function evm_private.zksync_deployer()
returns bytea
language sql immutable parallel safe
return '\x0000000000000000000000000000000000008006'::bytea;

comment on function evm_private.zksync_deployer is
  'The contract through which every creation on zkSync goes, with its value.';

create or replace function evm_private.bootloader_roots()
returns setof evm.traces
language sql stable
as $$
  select * from pg_temp.staged_traces
  where trace_address = '{}'
    and from_address = evm_private.zero_address() and to_address = evm_private.bootloader()
$$;

comment on function evm_private.bootloader_roots is
  'The staged frames that zkSync puts around a transaction. They repeat its value and move none.';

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
