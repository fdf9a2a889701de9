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
  partitions jsonb;
  digests jsonb;
  written bigint;
  finished record;
begin
  perform evm_private.lock_chain_shared(chain);
  perform evm_private.claim_range(chain, landing);
  demands := evm_private.current_demands(plan, through);
  if cardinality(demands) = 0 or evm_private.is_fenced(plan, through) then
    return '{}';
  end if;

  select range_agg(progress.stale * demand.fetched) into stale
  from unnest(demands) as demand
  join evm_private.progress as progress using (subscription);

  perform evm_private.reload_stored(chain, demands);
  checked := evm_private.normalize_staged(chain, stale);
  perform evm_private.find_matches(chain, demands, checked.lacks_times);
  steps := coalesce(evm_private.further_steps(chain), '[]')
    || coalesce(evm_private.evidence_steps(chain, demands), '[]');
  if steps <> '[]' then
    return jsonb_build_object('steps', steps);
  elsif evm_private.evict_conflicts(chain, landing, checked.forked) then
    return '{}';
  end if;

  partitions := evm_private.missing_partitions(chain, demands, stale);
  if partitions is not null then
    return jsonb_build_object('partitions', partitions);
  end if;

  digests := case when not isempty(stale) then evm_private.digest_rows(chain, stale) end;
  written := evm_private.store_staged(chain, landing, demands, stale);
  finished := evm_private.finish_landing(
    chain, landing, demands, stale, digests, written, (effort ->> 'seconds')::double precision);

  perform evm_private.resize_jobs(chain, finished.met, was_cut, effort, finished.row_count)
  where not (effort -> 'urgent')::boolean;

  return jsonb_strip_nulls(jsonb_build_object('rows', finished.row_count, 'error', finished.error));
end;
$$;

comment on function evm_private.land is
  'Checks, stores and decodes what is staged for a plan, up to a block, and records its coverage. '
  'Returns the `rows` written and any subscription''s `error`; or further `steps` to read first; '
  'or `partitions` to make first; or nothing, when the plan has been overtaken.';
