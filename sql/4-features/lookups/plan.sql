create or replace function evm_private.plan_lookups(chain_id bigint)
returns jsonb
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
set work_mem = '32MB'
as $$
declare
  head bigint;
  has_settled boolean := false;
  kind text;
  calls jsonb;
  newest bigint;
  witness jsonb;
begin
  perform evm_private.lock_lookups($1);
  head := evm_private.lookup_head($1);
  if head is null then
    return null;
  end if;
  perform evm_private.renew_scans($1);
  -- Each round takes one subscription, and a block at the head can have landed for many.
  while evm_private.settle($1) loop
    has_settled := true;
    exit when clock_timestamp() > statement_timestamp() + interval '200 milliseconds';
  end loop;

  foreach kind in array
    array['reads', 'tokens', 'anchors', 'checks', 'code', 'samples', 'bisects']
  loop
    calls := case kind
      when 'reads' then evm_private.plan_reads($1, head)
      when 'tokens' then evm_private.plan_tokens($1, head)
      when 'anchors' then evm_private.plan_anchors($1, head)
      when 'checks' then evm_private.plan_checks($1)
      when 'code' then evm_private.plan_code_checks($1, head)
      when 'samples' then evm_private.plan_samples($1, head)
      when 'bisects' then evm_private.plan_bisects($1)
    end;
    exit when calls is not null;
  end loop;
  if calls is null and evm_private.tallies_due($1) then
    perform evm_private.add_tallies($1);
    return '{"calls": []}';
  elsif calls is null then
    return case when has_settled then '{"calls": []}'::jsonb end;
  end if;

  -- A node on another fork would answer about other blocks of the same height. So a batch that
  -- reaches above the final block ends by asking for a header whose hash we know.
  select max((lookup -> 'block')::bigint) into newest from jsonb_array_elements(calls) as lookup;
  select jsonb_build_array(jsonb_build_object(
           'method', 'eth_getBlockByNumber',
           'params', jsonb_build_array('0x' || to_hex(recent.block_number), false),
           'block', recent.block_number,
           'expected_hash', evm.hex(recent.hash)))
  into witness
  from evm_private.recent_blocks as recent
  join evm_private.chain_state as state using (chain_id)
  where recent.chain_id = $1 and recent.block_number >= newest and newest > state.finalized_block
  order by recent.block_number
  limit 1;

  return jsonb_build_object(
    'kind', kind,
    'fence', evm_private.last_rollback($1),
    'calls', calls || coalesce(witness, '[]'));
end;
$$;

comment on function evm_private.plan_lookups is
  'Settles landed blocks for a short while, and then returns the next batch of lookups, all of one '
  'kind. Its `calls` are empty if only bookkeeping was done, so call it again. NULL means that '
  'nothing is due. Takes lock_lookups.';

create or replace function evm_private.store_lookups(chain_id bigint, plan jsonb, outcomes jsonb)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
as $$
declare
  expected_hash constant text := plan #>> '{calls,-1,expected_hash}';
  refusal jsonb;
  answered jsonb;
begin
  perform evm_private.lock_lookups($1);
  if (plan -> 'fence')::bigint <> evm_private.last_rollback($1) then
    return;
  end if;

  if expected_hash is not null
    and expected_hash is distinct from lower(outcomes #>> '{-1,result}')
  then
    refusal := jsonb_build_object('failure', 'transient', 'message', coalesce(
      outcomes #>> '{-1,message}',
      format('the node is on another fork at block %s', plan #> '{calls,-1,block}')));
  end if;

  select jsonb_agg(lookup || coalesce(refusal, outcome)) into answered
  from rows from (jsonb_array_elements(plan -> 'calls'), jsonb_array_elements(outcomes))
    as pair (lookup, outcome)
  where not lookup ? 'expected_hash';

  case plan ->> 'kind'
    when 'reads' then perform evm_private.store_reads($1, answered);
    when 'tokens' then perform evm_private.store_tokens($1, answered);
    when 'anchors' then perform evm_private.store_anchors($1, answered);
    when 'checks' then perform evm_private.store_checks($1, answered);
    when 'code' then perform evm_private.store_code_checks($1, answered);
    when 'samples' then perform evm_private.store_samples($1, answered);
    when 'bisects' then perform evm_private.store_bisects($1, answered);
  end case;
end;
$$;

comment on function evm_private.store_lookups is
  'Stores the outcomes of a plan''s calls, unless a rollback came between.';
