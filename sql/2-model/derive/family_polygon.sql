-- The header does not name who gets the tips, and the bridge pays in a state sync that few nodes
-- trace. bor logs both. Source: bor, core/bor_fee_log.go and core/evm.go.

create or replace function evm_private.state_sync_hash(block_number bigint, block_hash bytea)
returns bytea
language sql immutable parallel safe
return evm.keccak256('matic-bor-receipt-'::bytea || int8send(block_number) || block_hash);

comment on function evm_private.state_sync_hash is
  'The hash that Polygon''s nodes make up for a block''s state sync.';

create or replace function evm_private.bor_logs(topic bytea)
returns table (
  block_number bigint, block_time timestamptz, tx_index bigint, tx_hash bytea, log_index bigint,
  from_address bytea, to_address bytea, value numeric
)
language sql stable
as $$
  select block_number, block_time, tx_index, tx_hash, log_index,
         substr(topic2, 13), substr(topic3, 13), evm.uint256(substr(data, 1, 32))
  from pg_temp.staged_logs
  where address = E'\\x0000000000000000000000000000000000001010' and topic0 = $1
    -- The contract at that address has a log of the same shape, which names another token.
    and substr(topic1, 13) = address
    and topic3 is not null and length(data) >= 32
$$;

comment on function evm_private.bor_logs is 'The staged logs that bor itself adds for the coin.';

create or replace function evm_private.polygon_diffs(chain_id bigint)
returns setof evm.balance_diffs
language plpgsql stable
set search_path = pg_catalog, pg_temp
as $$
#variable_conflict use_column
declare
  fee_topic constant bytea := '\x4dfe1bbbcf077ddc3e01291eea2d5c70c2b422b415d95645b9adcfd678cb1d63';
  move_topic constant bytea := '\xe6497e3ee548a3372136af2fcb0696db31fc6cf20260707645068bd3fe97f3c4';
begin
  perform evm_private.refuse_reply(block_number, format(
    'the receipt of transaction %s lacks the log that says who got its tip. Use another node, or '
    'name the recipient of priority_fee in evm.fee_eras', tx_index))
  from evm_private.fee_diffs($1)
  where reason = 'priority_fee' and address = evm_private.zero_address()
    and (block_number, tx_index) not in (
      select block_number, tx_index from evm_private.bor_logs(fee_topic));

  return query
  with synced as (
    select log.*,
           row_number() over (partition by block_number, tx_index order by log_index) as place
    from evm_private.bor_logs(move_topic) as log
    join pg_temp.staged_transactions as tx using (block_number, tx_index)
    where coalesce(tx.from_address, evm_private.zero_address()) = evm_private.zero_address()
  )
  select chain_id, block_number, diff.block_time, diff_index, tx_index, diff.log_index,
         log_fingerprint, trace_index, diff.tx_hash,
         case when reason = 'priority_fee' then coalesce(tip.to_address, address) else address end,
         token, counterparty, reason, amount
  from evm_private.ethereum_diffs($1) as diff
  left join evm_private.bor_logs(fee_topic) as tip using (block_number, tx_index)
  -- Of a state sync that is traced too, only self-destructs have no log.
  where (block_number, tx_index) not in (select block_number, tx_index from synced)
    or (block_number, trace_index) in (
      select block_number, trace_index from evm_private.self_destructs())

  union all

  select $1, block_number, block_time,
         evm_private.diff_index(tx_index, 'charge', 2 * synced.place + side.place),
         tx_index, null, 0, null, tx_hash,
         side.address, evm.native(), side.counterparty, 'transfer', side.amount
  from synced
  cross join evm_private.sides(from_address, to_address, value) as side;
end;
$$;
