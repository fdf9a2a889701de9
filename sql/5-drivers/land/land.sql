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
  doubted int8multirange;
  checked record;
  steps jsonb;
  partitions jsonb;
  digests jsonb;
  written bigint;
  decoded record;
begin
  perform evm_private.lock_chain_shared(chain);
  perform evm_private.claim_range(chain, landing);
  demands := evm_private.current_demands(plan, through);
  if cardinality(demands) = 0 or evm_private.is_fenced(plan, through) then
    return '{}';
  end if;

  select range_agg(progress.stale * demand.fetched) into doubted
  from unnest(demands) as demand
  join evm_private.progress as progress using (subscription);

  perform evm_private.reload_stored(chain, demands);
  checked := evm_private.normalize_staged(chain, doubted);
  perform evm_private.check_moves(demands);
  perform evm_private.find_matches(chain, demands, checked.lacks_times);
  steps := evm_private.further_steps(chain);
  if steps is not null then
    return jsonb_build_object('steps', steps);
  elsif evm_private.evict_conflicts(chain, landing, checked.forked) then
    return '{}';
  end if;

  partitions := evm_private.missing_partitions(chain, demands, doubted);
  if partitions is not null then
    return jsonb_build_object('partitions', partitions);
  end if;

  digests := case when not isempty(doubted) then evm_private.digest_rows(chain, doubted) end;
  written := evm_private.store_staged(chain, landing, demands, doubted);
  perform evm_private.after_money_landed(chain, landing, array_agg(matcher.subscription))
  from unnest(demands) as demand
  join evm_private.matchers as matcher using (subscription)
  having bool_or(
    (matcher.root || matcher.includes) && '{token_transfers,token_balances,native_balances}');

  select * into decoded from evm_private.decode_demands(chain, landing, demands, doubted);
  written := written + decoded.inserted;
  demands := array(
    select demand from unnest(demands) as demand where demand.subscription <> all (decoded.failed));

  perform evm_private.note_landing(chain, demands, doubted, digests);
  perform evm_private.lock_coverage(chain);
  perform evm_private.record_blocks(chain, landing);
  perform evm_private.record_coverage(
    chain, demands, written, (effort ->> 'seconds')::double precision);
  perform evm_private.resize_jobs(chain, demands, was_cut, effort, written)
  where not (effort -> 'urgent')::boolean;

  -- A subscription whose decoding failed in blocks that it had covered must do them again.
  perform evm_private.uncover(decoded.failed, doubted);
  perform evm_private.sweep_later(subscription) from unnest(decoded.shrunk) as subscription;
  perform evm_private.discover_children(progress.subscription, landing)
  from evm_private.progress as progress
  left join unnest(demands) as demand using (subscription)
  where progress.subscription in (select factory.subscription from evm.factories as factory)
    and progress.chain_id = chain
    and (demand.blocks is not null or progress.covered && doubted);

  return jsonb_strip_nulls(jsonb_build_object('rows', written, 'error', decoded.error));
end;
$$;

comment on function evm_private.land is
  'Checks, stores and decodes what is staged for a plan, up to a block, and records its coverage. '
  'Returns the `rows` written and any subscription''s `error`; or further `steps` to read first; '
  'or `partitions` to make first; or nothing, when the plan has been overtaken.';
