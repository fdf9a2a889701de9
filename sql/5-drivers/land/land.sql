create or replace function evm_private.receipts_first(chain_id bigint, blocks int8multirange)
returns jsonb
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select jsonb_build_object('steps', jsonb_agg(step))
  from evm_private.block_steps(chain_id, '{body,receipts}', blocks) as step;
$$;

comment on function evm_private.receipts_first is
  'What land returns to have the bodies and receipts of these blocks read.';

create or replace function evm_private.share_demands(plan jsonb)
returns jsonb
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  names constant text[] := array(
    select demand ->> 'subscription' from jsonb_array_elements(plan -> 'demands') as demand);
  shared constant text[] := evm_private.share_subscriptions(names);
begin
  if cardinality(shared) = cardinality(names) then
    return plan;
  end if;
  return jsonb_set(plan, '{demands}', (
    select coalesce(jsonb_agg(demand), '[]') from jsonb_array_elements(plan -> 'demands') as demand
    where demand ->> 'subscription' = any (shared)));
end;
$$;

comment on function evm_private.share_demands is
  'Shares the locks of a plan''s subscriptions, and returns it without those that are busy.';

create or replace function evm_private.land(plan jsonb, through bigint, effort jsonb)
returns jsonb
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
set work_mem = '64MB'
as $$
declare
  chain constant bigint := (plan ->> 'chain_id')::bigint;
  landing constant int8range := int8range((plan ->> 'from')::bigint, through, '[]');
  was_cut constant boolean := (plan -> 'cut')::boolean or through < (plan ->> 'to')::bigint;
  demands evm_private.demand[];
  stale int8multirange;
  checked record;
  steps jsonb;
  repair record;
  partitions jsonb;
  digests jsonb;
  written bigint;
  finished record;
begin
  perform evm_private.lock_chain_shared(chain);
  plan := evm_private.share_demands(plan);
  perform evm_private.claim_range(chain, landing);
  demands := evm_private.current_demands(plan, through);
  if cardinality(demands) = 0 or evm_private.is_fenced(plan, through) then
    return '{}';
  elsif evm_private.evict_former_rules(chain, demands) then
    return '{}';
  end if;

  select range_agg(progress.stale * demand.fetched) into stale
  from unnest(demands) as demand
  join evm_private.progress as progress using (subscription);

  perform evm_private.share_all_subscriptions(chain) where not isempty(stale);

  perform evm_private.reload_stored(chain, demands);
  checked := evm_private.normalize_staged(chain, landing, stale);
  if not isempty(checked.disputed) then
    return evm_private.receipts_first(chain, checked.disputed);
  end if;

  perform evm_private.find_matches(chain, demands, checked.lacks_times);
  steps := coalesce(evm_private.further_steps(chain), '[]')
    || coalesce(evm_private.evidence_steps(chain, demands), '[]')
    || evm_private.stage_calls(chain, demands);
  if steps <> '[]' then
    return jsonb_build_object('steps', steps);
  end if;

  if not isempty(stale) then
    repair := evm_private.find_removals(chain, demands, stale);
    if not isempty(repair.unproven) then
      return evm_private.receipts_first(chain, repair.unproven);
    elsif not coalesce(effort -> 'removals', '{}') @> repair.removals then
      return jsonb_build_object('removals', repair.removals);
    end if;
  end if;

  if evm_private.evict_conflicts(chain, landing, checked.forked) then
    return '{}';
  end if;

  partitions := evm_private.missing_partitions(chain, demands, stale);
  if partitions is not null then
    return jsonb_build_object('partitions', partitions);
  end if;

  digests := evm_private.digest_rows(chain, demands, stale, is_before => true);
  written := evm_private.store_staged(chain, landing, demands, stale);
  finished := evm_private.finish_landing(
    chain, landing, demands, stale, digests, written, (effort ->> 'seconds')::float8, '{}');

  perform evm_private.record_trust(chain, effort -> 'trusted', landing)
  where effort -> 'trusted' <> '[]';
  perform evm_private.resize_jobs(chain, finished.met, was_cut, effort, finished.row_count)
  where not (effort -> 'urgent')::boolean;

  return jsonb_strip_nulls(jsonb_build_object('rows', finished.row_count, 'error', finished.error));
end;
$$;

comment on function evm_private.land is
  'Checks, stores and decodes what is staged for a plan, up to a block, and records its coverage. '
  'Returns the `rows` written and any subscription''s `error`; or further `steps` to read first; '
  'or `partitions` to make first; or `removals`, which a second reading must bring in its '
  '`effort`; or nothing, when the plan has been overtaken.';
