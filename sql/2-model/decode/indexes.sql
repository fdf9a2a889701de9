create or replace function evm_private.index_name(relation regclass, field text)
returns text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  -- The digest keeps long names apart. evm_private.own_indexes knows them by the prefix.
  select format('pg_evm_%s_%s_%s', left(relname, 30), left(field, 14),
    left(encode(sha256(convert_to(relname || ' ' || field, 'UTF8')), 'hex'), 8))
  from pg_class
  where oid = relation;
$$;

create or replace function evm_private.note_view_indexes(matcher evm_private.matchers)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  delete from evm_private.due_indexes as due
  where due.subscription = matcher.subscription and due.field <> 'block_time'
    and due.relation not like 'evm\_decoded.%';

  insert into evm_private.due_indexes (subscription, chain_id, relation, field)
  select matcher.subscription, matcher.chain_id, format('evm.%I', dataset.table_name), field
  from evm_private.datasets as dataset
  cross join lateral (
    -- The filter that is likely to leave the fewest rows.
    select dataset.filters -> replace(key, 'entries', 'topic0')
    from unnest('{address,to_address,from_address,token,topic1,topic2,topic3,entries}'::text[])
      with ordinality as preferred (key, position)
    where matcher.filter ? key and dataset.filters ? replace(key, 'entries', 'topic0')
    order by position
    limit 1
  ) as best (fields)
  cross join jsonb_array_elements_text(best.fields) as field
  where dataset.name = matcher.root and matcher.store_raw;
$$;

comment on function evm_private.note_view_indexes is
  'Notes the indexes that a subscription''s view will need once it shares its table with others.';
