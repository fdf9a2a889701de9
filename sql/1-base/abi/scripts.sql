-- Reads an ABI as JavaScript and TypeScript projects keep it: export const abi = [ … ] as const.

create or replace function evm_private.abi_script_literal(source text)
returns text
language sql immutable parallel safe
-- Up to the last bracket, so that a file of several ABIs is refused, not read in part.
return case when octet_length(source) <= 524288 then substring(source from
  '(?:^|\n)[ \t]*(?:export\s+default|module\.exports\s*=|(?:export\s+)?(?:const|let|var)\s[^=;]*=)'
  '\s*(?:parseAbi\s*\(\s*)?(\[.*\])'
) end;

comment on function evm_private.abi_script_literal is
  'The array that a script declares, or NULL if the text is no such script.';

create or replace function evm_private.abi_literal_json(literal text)
returns jsonb
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
begin
  if octet_length(literal) > 524288 then
    return null;
  end if;
  return (
    select string_agg(
      case
        when token like '''%''' then to_json(substr(token, 2, length(token) - 2))::text
        when following = ':' and token not like '"%' then to_json(token)::text
        when token = ',' and following in (']', '}') then ''
        else token
      end,
      ' ' order by place
    )::jsonb
    from (
      select token, place, lead(token) over (order by place) as following
      from unnest((evm_private.abi_tokens(literal)).tokens) with ordinality as listed (token, place)
    ) as scanned
  );
exception when data_exception or program_limit_exceeded then
  return null;
end;
$$;

comment on function evm_private.abi_literal_json is
  'JSON that has comments, bare keys, single quotes or trailing commas. NULL if it is broken.';
