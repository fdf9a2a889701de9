create or replace function evm_private.head_work(chain_id bigint)
returns jsonb
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  -- More than this is history, which jobs fetch in parallel.
  most_blocks constant integer := 32;
  handed_over bigint;
  target bigint;
  blocks int8range;
begin
  select
    state.handed_over_block,
    greatest(state.handed_over_block, state.head_block - chain.confirmations)
  into handed_over, target
  from evm_private.chain_state as state
  join evm.chains as chain using (chain_id)
  where state.chain_id = head_work.chain_id;

  blocks := int8range(handed_over + 1, target + 1);
  return jsonb_build_object('hand_over', target, 'plan', case
    when handed_over >= 0 and target - handed_over between 1 and most_blocks
    then evm_private.plan(
      chain_id, blocks, array(
        select progress.subscription from evm_private.progress as progress
        where progress.chain_id = head_work.chain_id and progress.wanted && blocks
        except
        select unnest(evm_private.busy_subscriptions(evm_private.subscriptions_on($1)))
        except
        -- Whoever is failing near the head goes through jobs, and so holds up nobody.
        select unnest(job.subscriptions) from evm_private.jobs as job
        where job.chain_id = head_work.chain_id
          and (job.error_kind = 'lasting'
            or job.range_at_fault and upper(job.blocks) > handed_over - most_blocks)))
  end);
end;
$$;

comment on function evm_private.head_work is
  'The `plan` for the new blocks, which the follower fetches itself, and the block up to which it '
  'must then `hand_over`. The plan is NULL if they are too many, or nobody wants them.';

create or replace function evm_private.end_look(
  chain_id bigint, runner uuid, through bigint, look_seconds double precision, was_asked boolean
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  set local synchronous_commit = off;
  perform evm_private.retry_now(state.chain_id)
  from evm_private.chain_state as state
  where state.chain_id = end_look.chain_id and state.head_problem is not null;

  -- A rollback since the look has lowered the head and cleared its time.
  update evm_private.chain_state as state
  set
    handed_over_block = greatest(
      state.handed_over_block, least(through, coalesce(state.head_block, -1))),
    head_checked_at = case when through <= state.head_block or through < 0
      then clock_timestamp() - make_interval(secs => look_seconds) end,
    head_problem = null,
    head_failing_since = null
  where state.chain_id = end_look.chain_id and state.follower = runner
    -- A look that found nothing is worth a write only now and then, for those who wait.
    and (was_asked or through <> state.handed_over_block or state.head_problem is not null
      or coalesce(state.head_checked_at < now() - interval '2 seconds', true));
end;
$$;

comment on function evm_private.end_look is
  'Ends a look that succeeded, and hands over the blocks up to `through`: whatever is still '
  'missing of them is now work for jobs. `was_asked`: something woke the follower for it.';

create or replace function evm_private.fail_look(chain_id bigint, problem text)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  update evm_private.chain_state as state
  set
    head_problem = left(problem, 1000),
    head_failed_at = now(),
    -- Nobody knows whether the node was down while no runner asked.
    head_failing_since = case
      when state.head_problem is not null and state.head_failed_at > now() - interval '1 minute'
      then state.head_failing_since else now() end
  where state.chain_id = fail_look.chain_id;
$$;

comment on function evm_private.fail_look is
  'Records why a look failed, and since when looks have been failing, for evm.status.';
