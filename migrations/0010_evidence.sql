-- Up Migration

-- What shows that no log is missing, and whose word was taken where nothing does.

-- A header's own account of its block, which the receipts must add up to.
alter table evm_private.recent_blocks add transaction_count integer, add gas_used bigint;

-- Times in milliseconds were taken for seconds. Without a time, the header is read again.
update evm_private.recent_blocks set block_time = null, logs_bloom = null
where block_time >= '10000-01-01Z';
update evm_private.chain_state set head_time = null where head_time >= '10000-01-01Z';

-- The first block that the chain reached while the subscription was waiting for it. From here on,
-- blocks are followed and not history. NULL until the follower's next look.
alter table evm_private.progress add follows_from bigint;

-- The blocks whose logs were taken on an endpoint's word, to be read again if it is discredited.
-- A foreign key would make a landing wait for whoever is editing the endpoint.
create table evm_private.trusted_blocks (
  endpoint_id integer primary key,
  chain_id bigint not null,
  blocks int8multirange not null
) with (fillfactor = 50);

-- They have other columns or arguments now.
drop function if exists
  evm_private.headers, evm_private.linked_headers, evm_private.normalize_staged;
