-- Anyone can emit any log, so nothing here may raise. An address is the low 20 bytes of its
-- topic, as the EVM reads it, and data past the last value is ignored.

create or replace function evm_private.transfer_topic()
returns bytea
language sql immutable parallel safe
return '\xddf252ad1be2c89b69c2b068fc378daa952ba7f163c4a11628f55a4df523b3ef'::bytea;

create or replace function evm_private.deposit_topic()
returns bytea
language sql immutable parallel safe
return '\xe1fffcc4923d04b559f4d29a8bfc6cda04eb5b0d3c460751c2402c5c5cc9109c'::bytea;

create or replace function evm_private.withdrawal_topic()
returns bytea
language sql immutable parallel safe
return '\x7fcf532c15f0a6db0bd6d0e038bea71d30d808c7d98cb3bf7268a95bf5081b65'::bytea;

create or replace function evm_private.transfer_single_topic()
returns bytea
language sql immutable parallel safe
return '\xc3d58168c5ae7397731d063d5bbf3d657854427343f4c083240f7aacaa2d0f62'::bytea;

create or replace function evm_private.transfer_batch_topic()
returns bytea
language sql immutable parallel safe
return '\x4a39dc06d4c0dbc64b70af90fd698a233a518aa5d07e595d983b8c0526c8f7fb'::bytea;

create or replace function evm_private.size_at(data bytea, start bigint)
returns bigint
language sql immutable parallel safe
return case when start + 32 <= length(data) then
  case when substr(data, start::integer + 1, 28) = decode(repeat('00', 28), 'hex')
    then evm_private.bigint_at(data, start::integer + 25)
  end
end;

comment on function evm_private.size_at is
  'The offset or length in the word after start bytes; NULL if it is missing or over 32 bits.';

create or replace function evm_private.erc20_logs(chain_id bigint)
returns table (
  block_number bigint, block_time timestamptz, tx_index bigint, log_index bigint,
  log_fingerprint integer, tx_hash bytea, token bytea, from_address bytea, to_address bytea,
  value_word bytea
)
language sql stable
as $$
  select log.block_number, log.block_time, log.tx_index, log.log_index,
         log.log_fingerprint, log.tx_hash, log.address,
         case log.topic0
           when evm_private.deposit_topic() then evm_private.zero_address()
           else substr(log.topic1, 13)
         end,
         case log.topic0
           when evm_private.transfer_topic() then substr(log.topic2, 13)
           when evm_private.deposit_topic() then substr(log.topic1, 13)
           else evm_private.zero_address()
         end,
         substr(log.data, 1, 32)
  from pg_temp.staged_logs as log
  where log.topic3 is null
    and length(log.data) >= 32
    and case
      -- EIP-7708 reports native transfers as Transfer logs of this address.
      when log.topic0 = evm_private.transfer_topic() then
        log.topic2 is not null and log.address <> E'\\xfffffffffffffffffffffffffffffffffffffffe'
      when log.topic0 in (evm_private.deposit_topic(), evm_private.withdrawal_topic()) then
        log.topic1 is not null and log.topic2 is null and log.address = any (array(
          select evm.address(wrapper)
          from evm.chains as chain, unnest(chain.wrappers) as wrapper
          where chain.chain_id = erc20_logs.chain_id
        ))
    end
$$;

comment on function evm_private.erc20_logs is
  'The staged ERC-20 transfers, with the deposits and withdrawals of the chain''s wrappers.';

create or replace function evm_private.batch_items(data bytea)
returns table (batch_index integer, token_id numeric, value numeric)
language plpgsql immutable strict parallel safe
rows 5
set search_path = pg_catalog, pg_temp
as $$
declare
  -- The copy is decompressed once, rather than for each item.
  bytes constant bytea := data || ''::bytea;
  ids_at constant bigint := evm_private.size_at(bytes, 0);
  values_at constant bigint := evm_private.size_at(bytes, 32);
  items constant bigint := evm_private.size_at(bytes, ids_at);
begin
  if items = evm_private.size_at(bytes, values_at)
    and greatest(ids_at, values_at) + 32 + 32 * items <= length(bytes)
  then
    return query
    select item,
           evm.uint256(substr(bytes, ids_at::integer + 33 + 32 * item, 32)),
           evm.uint256(substr(bytes, values_at::integer + 33 + 32 * item, 32))
    from generate_series(0, items::integer - 1) as item;
  end if;
end;
$$;

comment on function evm_private.batch_items is
  'The items of an ERC-1155 TransferBatch; none if its arrays are cut short or differ in length.';

create or replace function evm_private.derive_token_transfers(chain_id bigint)
returns setof evm.token_transfers
language sql stable
as $$
  select derive_token_transfers.chain_id, log.block_number, log.block_time, log.tx_index,
         log.log_index, log.log_fingerprint, 0, log.tx_hash, 'erc20'::text, log.token,
         null::numeric, log.from_address, log.to_address, evm.uint256(log.value_word)
  from evm_private.erc20_logs(derive_token_transfers.chain_id) as log

  union all

  select log.chain_id, log.block_number, log.block_time, log.tx_index,
         log.log_index, log.log_fingerprint, 0, log.tx_hash, 'erc721'::text, log.address,
         evm.uint256(log.topic3), substr(log.topic1, 13), substr(log.topic2, 13), 1::numeric
  from pg_temp.staged_logs as log
  where log.topic3 is not null and log.topic0 = evm_private.transfer_topic()

  union all

  select log.chain_id, log.block_number, log.block_time, log.tx_index,
         log.log_index, log.log_fingerprint, 0, log.tx_hash, 'erc1155'::text, log.address,
         evm.uint256(substr(log.data, 1, 32)), substr(log.topic2, 13), substr(log.topic3, 13),
         evm.uint256(substr(log.data, 33, 32))
  from pg_temp.staged_logs as log
  where log.topic3 is not null
    and log.topic0 = evm_private.transfer_single_topic()
    and length(log.data) >= 64

  union all

  select log.chain_id, log.block_number, log.block_time, log.tx_index,
         log.log_index, log.log_fingerprint, item.batch_index, log.tx_hash, 'erc1155'::text,
         log.address, item.token_id, substr(log.topic2, 13), substr(log.topic3, 13), item.value
  from pg_temp.staged_logs as log
  cross join lateral evm_private.batch_items(log.data) as item
  where log.topic3 is not null and log.topic0 = evm_private.transfer_batch_topic()
$$;

comment on function evm_private.derive_token_transfers is
  'The ERC-20, ERC-721 and ERC-1155 transfers in the staged logs.';
