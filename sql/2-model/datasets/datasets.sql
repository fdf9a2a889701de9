-- name:         what a subscription calls it
-- table_name:   its table in evm, of which it owns the rows that satisfy `scope`
-- staged_rows:  where a landing finds its rows; $1 is the chain
-- parts:        what must be read of every block; NULL when logs are enough
-- raw_tables:   the datasets that its rows can be made from again
-- filters:      for each filter that it accepts, the columns of which one must match
create or replace view evm_private.datasets (
  name, table_name, scope, staged_rows, parts, raw_tables, has_transaction, filters
) as
values
  ('blocks', 'blocks', 'true', 'pg_temp.staged_blocks',
   '{header}'::text[], '{blocks}'::text[], false, '{}'::jsonb),

  ('transactions', 'transactions', 'true', 'pg_temp.staged_transactions',
   '{body}', '{blocks,transactions}', true,
   '{"address": ["from_address", "to_address"], "from_address": ["from_address"],
     "to_address": ["to_address"], "selector": ["input"], "input_contains": ["input"],
     "min_value": ["value"], "abi": []}'),

  ('receipts', 'receipts', 'true', 'pg_temp.staged_receipts',
   '{body,receipts}', '{blocks,transactions,receipts,logs}', true, '{}'),

  ('logs', 'logs', 'true', 'pg_temp.staged_logs',
   null, '{logs}', true,
   '{"address": ["address"], "topic0": ["topic0"], "topic1": ["topic1"], "topic2": ["topic2"],
     "topic3": ["topic3"], "abi": []}'),

  ('traces', 'traces', 'true', 'pg_temp.staged_traces',
   '{body,traces}', '{blocks,transactions,traces}', true,
   '{"address": ["from_address", "to_address"], "from_address": ["from_address"],
     "to_address": ["to_address"], "selector": ["input"], "input_contains": ["input"],
     "min_value": ["value"], "call_type": ["call_type"], "abi": []}'),

  ('withdrawals', 'withdrawals', 'true', 'pg_temp.staged_withdrawals',
   '{header}', '{blocks,withdrawals}', false,
   '{"address": ["address"], "to_address": ["address"], "min_value": ["amount"]}'),

  ('uncles', 'uncles', 'true', 'pg_temp.staged_uncles',
   '{body,uncles}', '{blocks,transactions,uncles}', false, '{"address": ["miner"]}'),

  ('state_diffs', 'state_diffs', 'true', 'pg_temp.staged_state_diffs',
   '{body,state_diffs}', '{blocks,transactions,state_diffs}', true, '{"address": ["address"]}'),

  ('contracts', 'contracts', 'true', 'evm_private.derive_contracts($1)',
   '{body,traces}', '{blocks,transactions,traces}', true,
   '{"address": ["address", "deployer", "factory"], "from_address": ["deployer", "factory"],
     "to_address": ["address"], "input_contains": ["init_code"]}'),

  ('native_transfers', 'native_transfers', 'true', 'evm_private.derive_native_transfers($1)',
   '{body,traces}', '{blocks,transactions,traces}', true,
   '{"address": ["from_address", "to_address"], "from_address": ["from_address"],
     "to_address": ["to_address"], "min_value": ["value"]}'),

  -- What native_transfers becomes with `internal = false`.
  ('top_level_transfers', 'native_transfers', 'source.trace_address = ''{}''',
   'evm_private.derive_native_transfers($1)',
   '{body,receipts}', '{blocks,transactions,receipts,logs}', true,
   '{"address": ["from_address", "to_address"], "from_address": ["from_address"],
     "to_address": ["to_address"], "min_value": ["value"]}'),

  ('token_transfers', 'token_transfers', 'true', 'evm_private.derive_token_transfers($1)',
   null, '{logs}', true,
   '{"address": ["from_address", "to_address"], "from_address": ["from_address"],
     "to_address": ["to_address"], "token": ["token"], "min_value": ["value"]}'),

  ('native_balances', 'balance_diffs', 'source.token = evm.native()',
   'evm_private.derive_native_diffs($1)',
   '{body,receipts,traces,uncles}', '{blocks,transactions,receipts,logs,traces,withdrawals,uncles}',
   true, '{"address": ["address"]}'),

  ('token_balances', 'balance_diffs', 'source.token <> evm.native()',
   'evm_private.derive_token_diffs($1)',
   null, '{logs}', true, '{"address": ["address"], "token": ["token"]}'),

  -- It owns no row of a shared table, since its results are kept only in decoded form.
  ('reads', 'blocks', 'false', 'pg_temp.staged_reads',
   '{}', '{}', false, '{"address": ["address"], "abi": []}');

comment on view evm_private.datasets is
  'Every dataset that belongs to blocks, with how it is fetched, derived, stored and filtered.';

create or replace view evm_private.bundles (name, datasets) as
values
  ('minimal', '{blocks,transactions,receipts,logs,withdrawals}'::text[]),
  ('extra', '{contracts,native_transfers,traces}'),
  ('diffs', '{state_diffs}'),
  ('full', '{blocks,transactions,receipts,logs,withdrawals,contracts,native_transfers,traces,
             state_diffs,uncles,token_transfers,native_balances}');

comment on view evm_private.bundles is
  'The names that stand for several datasets in a subscription''s include.';

create or replace view evm_private.chain_datasets as
select
  chain.chain_id,
  dataset.name,
  case
    -- Only receipts can be checked against a root, so logs are taken from them.
    when dataset.parts is null and chain.verify = 'roots' then '{body,receipts}'
    when from_state.needed then '{body,state_diffs,uncles}'
    when dataset.name = 'native_balances' then coalesce(family.parts, dataset.parts)
    else dataset.parts
  end as parts,
  case
    when from_state.needed then '{blocks,transactions,withdrawals,uncles,state_diffs}'
    when dataset.name = 'native_balances' and 'traces' <> all (family.parts)
      then '{blocks,transactions,receipts,logs}'
    else dataset.raw_tables
  end as raw_tables
from evm.chains as chain
left join evm_private.families as family on family.name = chain.family
cross join evm_private.datasets as dataset
cross join lateral (
  select dataset.name = 'native_balances' and chain.balance_source = 'state_diffs' as needed
) as from_state;

comment on view evm_private.chain_datasets is
  'What each dataset is made from, under each chain''s settings.';

create or replace view evm_private.data_tables as
select distinct format('evm.%I', dataset.table_name) as relation, null::bigint as chain_id
from evm_private.datasets as dataset
union all
select 'evm.decode_failures', null
union all
select format('evm_decoded.%I', decoder.table_name), matcher.chain_id
from evm_private.decoders as decoder
join evm_private.matchers as matcher using (subscription);

comment on view evm_private.data_tables is
  'Every table whose rows belong to a block. chain_id is NULL for those that all chains share.';
