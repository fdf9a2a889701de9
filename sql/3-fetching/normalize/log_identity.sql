-- A log is known by its transaction's hash and its content. Its indexes are a node's opinion.

create or replace function evm_private.log_bytes(
  address bytea, topic0 bytea, topic1 bytea, topic2 bytea, topic3 bytea, data bytea
)
returns bytea
language sql immutable parallel safe
return int4send(length(address)) || address
  || coalesce(int4send(length(topic0)) || topic0, int4send(-1))
  || coalesce(int4send(length(topic1)) || topic1, int4send(-1))
  || coalesce(int4send(length(topic2)) || topic2, int4send(-1))
  || coalesce(int4send(length(topic3)) || topic3, int4send(-1))
  || int4send(length(data)) || data;

comment on function evm_private.log_bytes is 'A log''s content, with each field after its length.';

create or replace function evm_private.times32(a bigint, b bigint)
returns bigint
language sql immutable parallel safe
return ((a & 65535) * b + ((((a >> 16) * b) & 65535) << 16)) & 4294967295;

comment on function evm_private.times32 is 'The low 32 bits of the product of two 32-bit numbers.';

create or replace function evm_private.log_fingerprint(
  tx_index bigint, tx_hash bytea, content bytea
)
returns integer
language plpgsql
immutable strict parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  bytes constant bytea :=
    int4send(8) || int8send(tx_index) || int4send(length(tx_hash)) || tx_hash || content;
  padded constant bytea := bytes || int4send(0);
  hash bigint := 0;
  word bigint;
begin
  for at in 0 .. length(bytes) by 4 loop
    word := get_byte(padded, at) | (get_byte(padded, at + 1) << 8)
      | (get_byte(padded, at + 2) << 16) | (get_byte(padded, at + 3)::bigint << 24);
    word := evm_private.times32(word, 3432918353);
    word := ((word << 15) | (word >> 17)) & 4294967295;
    hash := hash # evm_private.times32(word, 461845907);
    exit when at + 4 > length(bytes);
    hash := ((((hash << 13) | (hash >> 19)) & 4294967295) * 5 + 3864292196) & 4294967295;
  end loop;

  hash := hash # length(bytes);
  hash := evm_private.times32(hash # (hash >> 16), 2246822507);
  hash := evm_private.times32(hash # (hash >> 13), 3266489909);
  return (hash # (hash >> 16))::bit(32)::integer;
end;
$$;

comment on function evm_private.log_fingerprint is
  'The MurmurHash3 that the runner gives each log, for the few whose tx_index is corrected here. '
  '`content` is from log_bytes.';

create or replace function evm_private.stored_logs(chain_id bigint, block_numbers bigint[])
returns table (
  block_number bigint, tx_hash bytea, address bytea, tx_index bigint, log_index bigint,
  log_fingerprint integer
)
language sql
stable
as $$
  select block_number, tx_hash, address, tx_index, log_index, log_fingerprint
  from evm.logs as log
  where log.chain_id = $1 and block_number = any ($2)
  union all
  select block_number, tx_hash, token, tx_index, log_index, log_fingerprint
  from evm.token_transfers as transfer
  where transfer.chain_id = $1 and block_number = any ($2)
  union all
  select block_number, tx_hash, token, tx_index, log_index, log_fingerprint
  from evm.balance_diffs as diff
  where diff.chain_id = $1 and block_number = any ($2) and log_index is not null;
$$;

comment on function evm_private.stored_logs is
  'The logs behind the stored rows of these blocks, once for each row. Transfers and diffs are '
  'stored without their logs, and hold a numbering too.';

create or replace function evm_private.staged_over_stored(chain_id bigint, blocks int8multirange)
returns bigint[]
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  relation text;
  has_rows boolean;
begin
  -- Most landings fill an empty range, which a few probes show.
  foreach relation in array array['logs', 'token_transfers', 'balance_diffs', 'transactions'] loop
    execute format(
      'select true from evm.%I
       where chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
       order by block_number limit 1', relation)
    into has_rows
    using chain_id, blocks;
    if has_rows then
      return array(
        select block_number from pg_temp.staged_logs
        where answer is not null and block_number <@ blocks
        union
        select block_number from pg_temp.staged_parts
        where part = 'body' and block_number <@ blocks);
    end if;
  end loop;
  return '{}';
end;
$$;

comment on function evm_private.staged_over_stored is
  'The blocks among these whose fetched logs or body must agree with rows that may be stored.';
