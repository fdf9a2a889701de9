create or replace function evm_private.lock_undo(handler text)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.mark_lock('undo ' || handler);
$$;

comment on function evm_private.lock_undo is
  'Guards a handler''s stack of undoable calls. While the stack is empty, a call for final blocks '
  'does not take it, and so delays no rollback.';

create or replace function evm_private.lock_handler(handler text)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.mark_lock('handler ' || handler);
$$;

comment on function evm_private.lock_handler is
  'Waits for the handler''s call, and keeps others out. Take it before lock_undo.';
