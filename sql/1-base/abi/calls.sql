create or replace function evm_private.abi_function(signature text)
returns jsonb
language plpgsql immutable strict parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  entries constant jsonb := evm_private.abi_entries(signature, 'function');
begin
  if jsonb_array_length(entries) > 1 then
    perform evm_private.refuse_abi(
      format('%s declares %s functions',
             evm_private.excerpt(signature), jsonb_array_length(entries)),
      'Give one, such as: function balanceOf(address owner) returns (uint256)'
    );
  end if;
  return entries -> 0;
end;
$$;

comment on function evm_private.abi_function is
  'The parsed entry of the one function that a signature declares. Raises if it declares several.';

create or replace function evm_private.encode_parsed_call(entry jsonb, arguments jsonb)
returns bytea
language sql immutable parallel safe
return case when entry is not null then
  decode(entry ->> 'selector', 'hex') || evm_private.abi_encode(
    jsonb_build_object('kind', 'tuple', 'type', 'argument list of ' || (entry ->> 'signature'),
                       'components', entry -> 'inputs'),
    case
      when arguments is null or arguments = 'null' then '[]'
      when jsonb_typeof(arguments) in ('array', 'object') then arguments
      else jsonb_build_array(arguments)
    end,
    'arguments'
  )
end;

-- This wrapper and the next are inlined, so a constant signature is parsed once a query.
create or replace function evm_private.encode_call(signature text, arguments jsonb)
returns bytea
language sql immutable parallel safe
return evm_private.encode_parsed_call(evm_private.abi_function(signature), arguments);

comment on function evm_private.encode_call is
  'The input of a call to one function. arguments is a JSON array, an object keyed by name, '
  'a single value, or NULL for none.';

create or replace function evm_private.decode_parsed_output(
  entry jsonb, output bytea, out result jsonb, out problem text
)
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  outputs constant jsonb := entry -> 'outputs';
begin
  if outputs = '[]' then
    result := to_jsonb(evm.hex(coalesce(output, '')));
  elsif coalesce(output, '') = '' then
    problem := 'the call returned no data';
  elsif outputs is not null then
    select case jsonb_array_length(outputs)
             when 1 then decoded.arguments -> (outputs -> 0 ->> 'key')
             else decoded.arguments
           end,
           decoded.problem
    into result, problem
    from evm_private.abi_decode(outputs, null, output) as decoded;
  end if;
end;
$$;

create or replace function evm_private.decode_output(signature text, output bytea)
returns table (result jsonb, problem text)
language sql immutable parallel safe
begin atomic
  select result, problem
  from evm_private.decode_parsed_output(evm_private.abi_function(signature), output);
end;

comment on function evm_private.decode_output is
  'One row: what a call returned, or why it does not fit. One output is given bare, '
  'several as an object, and the raw hex if the signature declares none.';

create or replace function evm_private.revert_reason(data bytea)
returns text
language sql immutable strict parallel safe
return coalesce(
  case substr(data, 1, 4)
    when '\x08c379a0' then evm_private.lossy_text(evm_private.abi_bytes(data, 4, 4))
    when '\x4e487b71' then 'panic 0x' || to_hex(evm_private.abi_count(data, 4))
      || case evm_private.abi_count(data, 4)
        when 1 then ': assertion failed'
        when 17 then ': arithmetic overflow or underflow'
        when 18 then ': division by zero'
        when 33 then ': invalid enum value'
        when 34 then ': corrupt byte array in storage'
        when 49 then ': pop from an empty array'
        when 50 then ': array index out of bounds'
        when 65 then ': out of memory'
        when 81 then ': call to an uninitialized function'
        else ''
      end
  end,
  evm.hex(data)
);

comment on function evm_private.revert_reason is
  'The message of an Error(string), the meaning of a Panic(uint256), or else the revert data '
  'in hex.';
