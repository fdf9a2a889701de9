-- What every check of a user's input shares.

create or replace function evm_private.refuse(message text, hint text, detail text default null)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  if detail is null then
    raise exception using errcode = 'invalid_parameter_value', message = message, hint = hint;
  end if;
  raise exception
    using errcode = 'invalid_parameter_value', message = message, hint = hint, detail = detail;
end;
$$;

comment on function evm_private.refuse is 'Raises the error for bad input.';

create or replace function evm_private.unknown_name(kind text, name text)
returns text
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
begin
  raise exception 'pg-evm has no rule for the % %', kind, quote_nullable(name)
    using errcode = 'case_not_found', hint = 'This is a fault in pg-evm. Please report it.';
end;
$$;

comment on function evm_private.unknown_name is
  'Raises. It is the ELSE of every choice by name, so that a new name is never served by a guess.';

create or replace function evm_private.keyword(word text)
returns text
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  -- In Turkish, the lower case of I is not i.
  select lower(btrim(word, E' \t\r\n\uFEFF') collate "C");
$$;

comment on function evm_private.keyword is
  'A word that a user typed, such as a dataset''s name, trimmed and in lower case.';

create or replace function evm_private.excerpt(value text)
returns text
language sql immutable parallel safe
return '"' || case when length(value) > 100 then left(value, 97) || '...' else value end || '"';

comment on function evm_private.excerpt is
  'Quotes a user''s value for an error message, cut short if it is long.';

create or replace function evm_private.printable(value text)
returns text
language sql immutable parallel safe
return regexp_replace(
  value, '[\u0001-\u001f\u007f-\u009f\u2028-\u202e\u2066-\u2069]+', ' ', 'g');

comment on function evm_private.printable is
  'Text without control characters, for a notice or an error, which psql prints as it is.';

create or replace function evm_private.raise_again(code text, message text, detail text, hint text)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  if detail = '' then
    raise exception using errcode = code, message = message, hint = hint;
  end if;
  raise exception using errcode = code, message = message, hint = hint, detail = detail;
end;
$$;

comment on function evm_private.raise_again is
  'Raises a caught error without its CONTEXT, in which psql prints every statement on the way to '
  'it. For errors with a hint: any other may be a fault of ours, and needs its context.';

create or replace function evm_private.refuse_reply(block_number bigint, reason text)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  raise exception 'block %: %', block_number, reason using errcode = 'EV001';
end;
$$;

comment on function evm_private.refuse_reply is
  'Raises EV001, which tells the runner that a reply was bad and that its endpoints are to be '
  'distrusted on the retry.';
