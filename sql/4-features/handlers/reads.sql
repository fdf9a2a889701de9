create or replace function evm_private.record_reads()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  -- Any session can set the variables, but only to claim the rows that it inserts itself.
  insert into evm_private.handler_reads (read_id, handler, call_id)
  select added.id, handler.name, nullif(current_setting('pg_evm.handler_call', true), '')::bigint
  from added
  join evm.handlers as handler on handler.name = current_setting('pg_evm.handler', true);
  return null;
end;
$$;

comment on function evm_private.record_reads is
  'Notes which call of a handler inserted these reads.';

create or replace trigger record_reads
after insert on evm.reads
referencing new table as added
for each statement execute function evm_private.record_reads();

create or replace function evm_private.delete_reads_of(handler text, first_call bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  delete from evm.reads
  where id in (
    select read_id from evm_private.handler_reads as made
    where made.handler = $1 and ($2 is null or made.call_id >= $2));
$$;

comment on function evm_private.delete_reads_of is
  'Deletes the reads that a handler inserted from one call on, or with NULL ever.';
