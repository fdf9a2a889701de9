create or replace function evm_private.zero_address()
returns bytea
language sql immutable parallel safe
return '\x0000000000000000000000000000000000000000'::bytea;

create or replace function evm_private.zero_word()
returns bytea
language sql immutable parallel safe
return '\x0000000000000000000000000000000000000000000000000000000000000000'::bytea;
