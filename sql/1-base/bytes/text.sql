create or replace function evm_private.repair_utf8(bytes bytea)
returns text
language plpgsql immutable strict parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  -- The NUL ends a sequence that the end of the bytes cuts short.
  ended constant bytea := bytes || '\x00'::bytea;
  size constant integer := length(bytes);
  pieces bytea[] := '{}'::bytea[];
  copied integer := 0;
  place integer := 0;
  start integer;
  lead integer;
  missing integer;
  lowest integer;
  highest integer;
begin
  -- A loop, because regexp_replace is much slower over each fault.
  while place < size loop
    lead := get_byte(ended, place);
    place := place + 1;
    continue when lead between 1 and 127;

    start := place - 1;
    if lead between 194 and 244 then
      -- After the Unicode standard's table of well-formed UTF-8. The bounds on the
      -- second byte exclude overlong forms, surrogates, and values above U+10FFFF.
      missing := case when lead >= 240 then 3 when lead >= 224 then 2 else 1 end;
      lowest := case lead when 224 then 160 when 240 then 144 else 128 end;
      highest := case lead when 237 then 159 when 244 then 143 else 191 end;
      while missing > 0 and get_byte(ended, place) between lowest and highest loop
        place := place + 1;
        missing := missing - 1;
        lowest := 128;
        highest := 191;
      end loop;
      continue when missing = 0;
    end if;

    pieces := array_append(pieces, substr(ended, copied + 1, start - copied) || '\xefbfbd'::bytea);
    copied := place;
  end loop;

  if copied = 0 then
    return convert_from(bytes, 'UTF8');
  end if;
  return convert_from(
    (select string_agg(piece, '') from unnest(pieces) as piece) || substr(bytes, copied + 1), 'UTF8'
  );
end;
$$;

create or replace function evm_private.lossy_text(bytes bytea)
returns text
language sql immutable parallel safe
return case
  -- Escaping lengthens NUL and everything outside ASCII.
  when octet_length(encode(bytes, 'escape')) = length(bytes) then encode(bytes, 'escape')
  else evm_private.repair_utf8(bytes)
end;

comment on function evm_private.lossy_text is
  'Any bytes as text. NUL and invalid UTF-8 become U+FFFD.';
