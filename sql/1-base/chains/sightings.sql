-- Sightings are the headers that a runner has seen, as a JSON array. One with only a number is a
-- height that the node did not give, and one with `skipped` is a height that has no block.

create or replace function evm_private.headers(sightings jsonb)
returns table (
  block_number bigint, hash bytea, parent_hash bytea, block_time timestamptz, logs_bloom bytea,
  transaction_count integer, gas_used bigint, skipped boolean
)
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select
    header.number,
    decode(substr(header.hash, 3), 'hex'),
    nullif(decode(substr(header.parent_hash, 3), 'hex'), evm_private.zero_word()),
    to_timestamp(header.timestamp),
    decode(substr(header.bloom, 3), 'hex'),
    header.transaction_count,
    header.gas_used,
    header.skipped is true
  from jsonb_to_recordset(sightings) as header (
    number bigint, hash text, parent_hash text, "timestamp" float8, bloom text,
    transaction_count integer, gas_used bigint, skipped boolean
  );
$$;

comment on function evm_private.headers is
  'Sightings as rows. The hash is NULL for a height that was skipped or that the node did not '
  'give, and the parent hash for a chain''s first block.';
