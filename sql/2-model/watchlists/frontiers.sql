create or replace view evm_private.frontiers as
with own as (
  select
    coverage.*,
    progress.from_block is not null as started,
    case when not isempty(coverage.wanted)
      then coalesce(lower(coverage.wanted - coverage.covered), upper(coverage.wanted)) - 1
    end as unbroken_through,
    coverage.wanted <@ coverage.covered as finished,
    subscription in (select subscription from evm_private.passed_times) as resolving
  from evm_private.coverage as coverage
  join evm_private.progress as progress using (subscription)
)
select
  own.subscription,
  own.chain_id,
  own.wanted,
  own.covered,
  own.missing,
  own.started,
  -- Until its factories have passed a block, a subscription may lack children there.
  case when own.unbroken_through is not null
    then least(own.unbroken_through, factories.unbroken_through) end as through,
  factories.behind is true as awaits_factory
from own
left join (
  select
    upstream.subscription,
    min(case
      when factory.resolving then coalesce(factory.unbroken_through, -1)
      when not factory.finished then factory.unbroken_through
    end) as unbroken_through,
    bool_or(factory.resolving or not isempty(factory.missing)) as behind
  from evm_private.upstream as upstream
  join own as factory on factory.subscription = upstream.factory
  group by upstream.subscription
) as factories using (subscription);

comment on view evm_private.frontiers is
  'For each subscription, the block `through` which it lacks nothing that it wants, and its '
  'factories lack nothing either. That is NULL while it wants no block.';
