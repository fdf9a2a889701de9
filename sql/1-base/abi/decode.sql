create or replace function evm_private.decode_by_entries(entries jsonb, topics bytea[], data bytea)
returns jsonb
language plpgsql immutable parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  is_call constant boolean := topics is null;
  selector constant text :=
    encode(case when is_call then substr(data, 1, 4) else topics[1] end, 'hex');
  wanted constant jsonb := jsonb_build_object('selector', selector, 'topics', cardinality(topics));
  candidates jsonb := jsonb_path_query_array(
    entries, '$[*] ? (@.selector == $selector && @.topic_count == $topics)', wanted
  );
  entry jsonb;
  decoded record;
begin
  if candidates = '[]' then
    candidates := jsonb_path_query_array(
      entries, '$[*] ? (@.selector == null && @.topic_count == $topics)', wanted
    );
  end if;

  for place in 0 .. coalesce(jsonb_array_length(candidates), 0) - 1 loop
    entry := candidates -> place;
    decoded := evm_private.abi_decode(
      entry -> 'inputs',
      case when entry -> 'selector' = 'null' then topics else topics[2:] end,
      case when is_call then substr(data, 5) else data end
    );
    if decoded.problem is null then
      return jsonb_build_object(
        'name', entry -> 'name', 'signature', entry -> 'signature', 'arguments', decoded.arguments
      );
    end if;
  end loop;
  return null;
end;
$$;

comment on function evm_private.decode_by_entries is
  'Decodes a log, or a call if topics is NULL, by the first parsed entry that it matches and fits.';

-- A cursor is the only memory that a function may write in a read-only or parallel query. It ends
-- with the transaction.
create or replace function evm_private.remembered_entries(abi text, kind text)
returns jsonb
language plpgsql immutable strict parallel safe
set search_path = pg_catalog, pg_temp
as $$
declare
  most_remembered constant integer := 32;
  source constant text collate "C" := kind || abi;
  slot refcursor := 'pg-evm abi ' || (hashtext(source) & (most_remembered - 1));
  known_source text collate "C";
  entries jsonb;
begin
  if exists (select from pg_cursors where name = slot::text) then
    fetch first from slot into known_source, entries;
    if known_source = source then
      return entries;
    end if;
    close slot;
  end if;
  entries := evm_private.abi_entries(abi, kind);
  open slot scroll for select source, entries;
  return entries;
end;
$$;

comment on function evm_private.remembered_entries is
  'abi_entries, for an ABI that comes with each row: parsing costs far more than decoding.';

-- These wrappers are inlined, so a constant ABI is looked up once a query, not once a row.

create or replace function evm.decode_log(abi text, topics bytea[], data bytea)
returns jsonb
language sql immutable parallel safe
return evm_private.decode_by_entries(
  evm_private.remembered_entries(abi, 'event'), coalesce(array_remove(topics, null), '{}'), data
);

comment on function evm.decode_log(text, bytea[], bytea) is
  'A log as {"name", "signature", "arguments"}, or NULL if it fits no event of the ABI.';

create or replace function evm.decode_log(
  abi text, topic0 bytea, topic1 bytea, topic2 bytea, topic3 bytea, data bytea
)
returns jsonb
language sql immutable parallel safe
return evm.decode_log(abi, array[topic0, topic1, topic2, topic3], data);

comment on function evm.decode_log(text, bytea, bytea, bytea, bytea, bytea) is
  'A row of evm.logs as {"name", "signature", "arguments"}, or NULL if it fits no event of '
  'the ABI.';

create or replace function evm.decode_call(abi text, input bytea)
returns jsonb
language sql immutable parallel safe
return evm_private.decode_by_entries(evm_private.remembered_entries(abi, 'function'), null, input);

comment on function evm.decode_call(text, bytea) is
  'The input of a transaction or trace as {"name", "signature", "arguments"}, or NULL if it fits '
  'no function of the ABI.';

-- Without text overloads, a bare '0x12' would be read as the four bytes of its characters.

create or replace function evm.decode_log(abi text, topics text[], data text)
returns jsonb
language sql immutable parallel safe
return evm.decode_log(
  abi,
  array(
    select evm_private.parse_hex(topic, 'topic', 32)
    from unnest(topics) as topic
    where topic is not null
  ),
  evm.bytes(data)
);

comment on function evm.decode_log(text, text[], text) is
  'A log given in hex as {"name", "signature", "arguments"}, or NULL if it fits no event of '
  'the ABI.';

create or replace function evm.decode_log(
  abi text, topic0 text, topic1 text, topic2 text, topic3 text, data text
)
returns jsonb
language sql immutable parallel safe
return evm.decode_log(abi, array[topic0, topic1, topic2, topic3], data);

comment on function evm.decode_log(text, text, text, text, text, text) is
  'A log given in hex, with NULL for absent topics, as {"name", "signature", "arguments"}, '
  'or NULL if it fits no event of the ABI.';

create or replace function evm.decode_call(abi text, input text)
returns jsonb
language sql immutable parallel safe
return evm.decode_call(abi, evm.bytes(input));

comment on function evm.decode_call(text, text) is
  'Call input given in hex as {"name", "signature", "arguments"}, or NULL if it fits no '
  'function of the ABI.';
