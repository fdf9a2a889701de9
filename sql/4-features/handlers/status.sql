create or replace view evm.handler_status as
select
  handler as name,
  chain_id,
  (select config.subscriptions from evm.handlers as config where config.name = judged.handler)
    as subscriptions,
  state,
  handled_through,
  evm_private.count_blocks(todo) as lag_blocks,
  (select min(call.from_block) from evm_private.handler_calls as call
   where (call.handler, call.chain_id) = (judged.handler, judged.chain_id)) as undoable_from,
  called_at,
  failures,
  problem
from evm_private.handler_states as judged;

comment on view evm.handler_status is
  'How far each handler has come on each of its chains, and what stands in its way.';
comment on column evm.handler_status.name is 'The handler.';
comment on column evm.handler_status.chain_id is 'The chain.';
comment on column evm.handler_status.subscriptions is 'The subscriptions whose rows it reads.';
comment on column evm.handler_status.state is
  'working; idle: it has handled all that it may; paused; failing: it raises, and is retried; or '
  'stale: rows changed behind it, and it waits for evm.reset_handler.';
comment on column evm.handler_status.handled_through is
  'Its tables reflect the blocks up to here. A rollback can lower it.';
comment on column evm.handler_status.lag_blocks is 'How many indexed blocks wait for it.';
comment on column evm.handler_status.undoable_from is
  'The first block to which it can be rewound. NULL: it has no undo data.';
comment on column evm.handler_status.called_at is 'When a call last succeeded.';
comment on column evm.handler_status.failures is 'How many calls have failed since.';
comment on column evm.handler_status.problem is
  'Its error, or why it is stale. NULL if all is well.';
