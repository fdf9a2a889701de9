-- After each block's transactions, the node asks the reward contract whom to mint coin to. That is
-- how the bridge pays. Source: reth_gnosis, src/gnosis.rs, and BlockRewardAuRaBase.sol.

create or replace function evm_private.gnosis_mints(chain_id bigint)
returns table (
  block_number bigint, block_time timestamptz, place bigint, address bytea, amount numeric
)
language sql stable
as $$
  with traced as (
    select block_number, block_time, trace_index::bigint, to_address, value
    from pg_temp.staged_traces
    where type = 'reward' and reward_type = 'external' and value > 0
  )
  table traced

  union all

  -- callTracer has no rewards. The contract logs each as it queues it, for the end of the block.
  select block_number, block_time, log_index, substr(topic1, 13), evm.uint256(substr(data, 1, 32))
  from pg_temp.staged_logs
  where topic0 = E'\\x3c798bbcf33115b42c728b8504cff11dd58736e9fa789f1cda2738db7d696b2a'
    and address = evm.address(case
      when $1 <> 100 then '0x2000000000000000000000000000000000000001'
      when block_number < 9186425 then '0x867305d19606aadba405ce534e303d0e225f9556'
      else '0x481c034c6d9441db23ea48de68bcae812c5d39ba'
    end)
    and topic1 is not null and length(data) >= 32
    and block_number not in (select block_number from traced)
$$;

create or replace function evm_private.gnosis_diffs(chain_id bigint)
returns setof evm.balance_diffs
language sql stable
as $$
  select * from evm_private.ethereum_diffs($1)
  -- A service transaction offers nothing and pays nothing, whatever price its receipt shows.
  where not (evm_private.is_fee(reason) and (block_number, tx_index) in (
      select block_number, tx_index from pg_temp.staged_transactions
      where coalesce(max_fee_per_gas, gas_price) = 0))
    -- Blob fees were burned until Pectra, which brought this header field.
    and not (reason = 'blob_fee' and amount > 0 and block_number in (
      select block_number from pg_temp.staged_blocks where requests_hash is null))

  union all

  select $1, block_number, block_time,
         evm_private.diff_index(
           null, 'family', row_number() over (partition by block_number order by place)),
         null, null, 0, null, null, address, evm.native(), null, 'mint', amount
  from evm_private.gnosis_mints($1)
  where amount > 0
$$;
