-- Up Migration

-- For applications: hex, tables without raw rows, cheap reads, and a cheaper head.

alter table evm.subscriptions
  add hex boolean not null default false,
  add store_raw boolean not null default true;

comment on column evm.subscriptions.hex is
  'Its view and its decoded tables hold addresses, hashes and bytes as lower-case 0x text, which '
  'compares without regard to case.';
comment on column evm.subscriptions.store_raw is
  'False, with an abi: only the decoded rows and failures are kept. There is then no view, and an '
  'edit fetches again.';

alter table evm_private.matchers
  add store_raw boolean not null default true,
  -- The includes that are stored. The others are read only for the sake of decoding.
  add kept_includes text[];
update evm_private.matchers set kept_includes = includes where true;
alter table evm_private.matchers alter kept_includes set not null;

do $$
begin
  create collation evm.caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
exception when feature_not_supported then
  create collation evm.caseless (locale = 'C');
end;
$$;

comment on collation evm.caseless is
  'How hex text compares: without regard to case, if the server has ICU.';

-- Indexes that a runner has yet to build, without locking their tables.
create table evm_private.due_indexes (
  subscription text not null,
  chain_id bigint not null,
  relation text not null,
  field text not null,
  noted_at timestamptz not null default now(),
  primary key (subscription, relation, field)
);

insert into evm_private.due_indexes (subscription, chain_id, relation, field)
select subscription, chain_id, format('evm_decoded.%I', table_name), field
from evm_private.decoders
join evm_private.matchers using (subscription)
cross join unnest('{block_number,block_time}'::text[]) as field;

alter table evm_private.accounts
  -- Its newest anchor plus its stored diffs, which are all in these blocks. NULL without an anchor.
  add tally numeric,
  add tallied_from bigint,
  -- NULL while a tally is due.
  add tallied_to bigint;

create index accounts_by_tally on evm_private.accounts (chain_id, tallied_to);
create index accounts_by_token on evm_private.accounts (token);

alter table evm.chains
  drop constraint chains_verify_check,
  add constraint chains_verify_check check (verify in ('links', 'roots', 'trust'));

comment on column evm.chains.verify is
  'links checks that replies agree with their block; roots also recomputes the block hash and the '
  'transactions and receipts roots; trust follows the head by ranges, and believes a node that '
  'gives no logs.';

-- They have other arguments or columns now.
drop function if exists
  evm_private.decoder_queries, evm_private.decode_range, evm_private.finish_landing,
  evm_private.define_view;
