-- The coin is kept by a system contract, whose logs show every move, fees included. Source:
-- era-contracts, L2BaseToken.sol and bootloader.yul.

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

create or replace function evm_private.zksync_coin()
returns bytea
language sql immutable parallel safe
return '\x000000000000000000000000000000000000800a'::bytea;

create or replace function evm_private.operator_steps(chain_id bigint, blocks int8multirange)
returns setof jsonb
language sql stable
set search_path = pg_catalog, pg_temp
as $$
  select jsonb_build_object(
    'kind', 'logs', 'from', lower(piece), 'to', upper(piece) - 1,
    'filter', jsonb_build_object(
      'address', array[evm.hex(evm_private.zksync_coin())],
      'topics', array[
        array[evm.hex(evm_private.transfer_topic())],
        array[evm.hex(substr(evm_private.zero_word(), 1, 12) || evm_private.bootloader())]]))
  from evm.chains as chain, unnest(blocks) as piece
  where chain.chain_id = $1 and chain.family = 'zksync' and chain.balance_source = 'rules';
$$;

comment on function evm_private.operator_steps is
  'The steps that find a batch''s last log, in which the operator is paid. No receipt has it.';

create or replace function evm_private.zksync_diffs(chain_id bigint)
returns setof evm.balance_diffs
language sql stable
as $$
  with log as (
    select *, case topic0
      when evm_private.transfer_topic() then 'transfer'
      when E'\\x0f6798a560793a54c3bcfe86a93cde1e73087d944c0ea20544137d4121396885' then 'mint'
      -- Withdrawal and WithdrawalWithMessage.
      when E'\\x2717ead6b9200dd235aad468c9809ea400fe33ac69b5bfaa6d3e90fc922b6398' then 'burn'
      when E'\\xc405fe8958410bbaf0c73b7a0c3e20859e86ca168a4c9b0def9c54d2555a306b' then 'burn'
    end as kind
    from pg_temp.staged_logs
    where address = evm_private.zksync_coin() and length(data) >= 32
  ),
  move as (
    select block_number, block_time, log_index, kind,
           case when tx_hash <> evm_private.zero_word() then tx_index end as tx_index,
           nullif(tx_hash, evm_private.zero_word()) as tx_hash,
           -- A Transfer has brought the coin of a withdrawal to the contract.
           case kind when 'transfer' then substr(topic1, 13) when 'burn' then address end as payer,
           case kind when 'transfer' then substr(topic2, 13) when 'mint' then substr(topic1, 13) end
             as payee,
           evm.uint256(substr(data, 1, 32)) as value
    from log
    where kind is not null
  ),
  counted as (
    select *, row_number() over (partition by block_number, tx_index order by log_index) as place
    from move
    -- From protocol version 31, a withdrawal's coin goes on to a holder and is not burned.
    where kind <> 'burn' or (block_number, tx_index) not in (
      select block_number, tx_index from move
      where payer = evm_private.zksync_coin() and tx_index is not null
        and payee = E'\\x0000000000000000000000000000000000010011')
  )
  select $1, block_number, block_time,
         evm_private.diff_index(
           tx_index, case when tx_index is null then 'family' else 'frame' end,
           2 * counted.place + side.place),
         tx_index, null::bigint, 0, null::integer, tx_hash,
         side.address, evm.native(), side.counterparty,
         case
           when kind <> 'transfer' then kind
           when tx_index is null then 'priority_fee'
           when evm_private.bootloader() in (payer, payee) then 'gas_fee'
           else kind
         end,
         side.amount
  from counted
  cross join evm_private.sides(payer, payee, value) as side
$$;
