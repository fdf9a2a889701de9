-- Up Migration

-- Balances that check themselves against the node.

alter table evm.chains
  add balance_sample_size integer not null default 16
    check (balance_sample_size between 0 and 500),
  add balance_sample_interval interval not null default '10 minutes'
    check (balance_sample_interval > '0');

comment on column evm.chains.balance_sample_size is
  'How many balances of each subscription a runner holds against the node, after a backfill and '
  'then regularly. 0 turns these checks off.';
comment on column evm.chains.balance_sample_interval is
  'The time between two samples of a subscription''s balances, while it gets new blocks.';

alter table evm.balance_checks
  add automatic boolean not null default false,
  add anchor_block bigint,
  add first_differing_block bigint,
  add suspect_blocks int8range,
  add unreadable_block bigint,
  add bisect_at timestamptz;

comment on table evm.balance_checks is
  'What evm.reconcile asked the node to confirm, which stays until you delete it, and the '
  'differences that runners found by themselves.';
comment on column evm.balance_checks.automatic is
  'Whether a runner''s sample found it. Such a row is deleted once it no longer differs.';
comment on column evm.balance_checks.anchor_block is
  'The block of the anchor from which derived_balance was counted.';
comment on column evm.balance_checks.first_differing_block is
  'The block in which the difference arose; NULL until bisecting has found it.';
comment on column evm.balance_checks.suspect_blocks is
  'The blocks to which bisecting has narrowed that down; NULL if this row is not bisected.';
comment on column evm.balance_checks.unreadable_block is
  'The highest block at which bisecting could not compare, as for lack of state. It stays above.';
comment on column evm.balance_checks.bisect_at is
  'When bisecting asks the node next; NULL once it has ended.';

-- The expression is the last block on whose diffs the derived balance depends.
drop index evm.balance_checks_differing;
create index balance_checks_differing
on evm.balance_checks (chain_id, greatest(block_number, anchor_block)) where difference <> 0;
create index balance_checks_by_account on evm.balance_checks (address, token) where difference <> 0;
create index balance_checks_automatic on evm.balance_checks (chain_id) where automatic;
create index balance_checks_bisected
on evm.balance_checks (chain_id, block_number) where suspect_blocks is not null;
create index balance_checks_bisecting
on evm.balance_checks (chain_id, bisect_at) where bisect_at is not null;

alter table evm_private.account_scans
  -- The blocks that were settled since the last sample of its balances.
  add unsampled int8multirange not null default '{}',
  -- NULL while the next sample waits for the end of a backfill, and not for the clock.
  add sampled_at timestamptz,
  -- How many samples in a row have failed.
  add failed_samples integer not null default 0,
  add balances_compared bigint not null default 0,
  add balances_unanswered bigint not null default 0;

update evm_private.account_scans as scan
set unsampled = progress.covered
from evm_private.progress as progress
where progress.subscription = scan.subscription;

create index accounts_negative on evm_private.accounts (subscription) where tally < 0;

-- Whose rules a chain follows, and what its nodes are known to leave out.

alter table evm.chains
  add family text,
  add cancun_block bigint,
  add log_caveat text,
  add all_logs_from_block bigint;

comment on column evm.chains.family is
  'Whose rules move the native coin: ethereum, op_stack, arbitrum, polygon, bsc, gnosis, scroll, '
  'zksync, avalanche, celo or mantle. unknown: Ethereum''s are assumed, and evm.status says so.';
comment on column evm.chains.cancun_block is
  'Like cancun_time, for a chain that forks by block number. It counts where that is NULL.';
comment on column evm.chains.log_caveat is
  'Which logs this chain''s nodes are known to leave out, shown in evm.status. NULL: none.';
comment on column evm.chains.all_logs_from_block is
  'The block from which log_caveat no longer applies. NULL: it always does.';

-- Programs may upsert on the key of evm.fee_recipients, so that key cannot gain from_block.
create table evm.fee_eras (
  chain_id bigint not null references evm.chains on delete cascade,
  fee text not null
    check (fee in ('priority_fee', 'base_fee', 'blob_fee', 'l1_fee', 'operator_fee')),
  recipient text,
  from_block bigint not null check (from_block >= 0),
  primary key (chain_id, fee, from_block)
);

comment on table evm.fee_eras is
  'Changes of who receives a fee. Of a fee''s rows here and in evm.fee_recipients, the latest that '
  'has begun applies.';
comment on column evm.fee_eras.chain_id is 'The chain.';
comment on column evm.fee_eras.fee is 'priority_fee, base_fee, blob_fee, l1_fee or operator_fee.';
comment on column evm.fee_eras.recipient is
  'The account, in any hex spelling. NULL: as if the fee had no row.';
comment on column evm.fee_eras.from_block is 'The first block; the next row ends the era.';

-- The blocks whose native diffs were stored before the chain's family or balance_source changed.
-- Like the rows that it describes, this outlives the chain's row.
create table evm_private.former_rules (
  chain_id bigint primary key,
  blocks int8multirange not null,
  -- Those of the chain when it was last deleted.
  family text,
  balance_source text
);
