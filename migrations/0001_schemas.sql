-- Up Migration

create schema if not exists evm;
create schema if not exists evm_decoded;
create schema if not exists evm_private;

comment on schema evm is 'pg-evm: configuration, chain data and operations.';
comment on schema evm_decoded is 'pg-evm: a view for each subscription, and a table for each of its events and functions.';
comment on schema evm_private is 'pg-evm: internals, which may change in any release.';
