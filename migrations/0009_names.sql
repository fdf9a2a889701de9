-- Up Migration

-- One word for one idea, as in the glossary.

alter table evm_private.chain_state rename released_block to handed_over_block;
alter table evm_private.progress rename span_settled to span_is_steady;
alter table evm_private.handler_cursors rename settled_block to permanent_block;
alter table if exists evm_private.handler_places rename settled_block to permanent_block;
alter table if exists evm_private.handler_positions rename settled_block to permanent_block;
alter table if exists evm_private.handler_states rename settled_block to permanent_block;

-- Their parameters have other names now.
drop function if exists
  evm_private.headers, evm_private.linked_headers, evm_private.advance_head, evm_private.follow,
  evm_private.find_fork, evm_private.undo_fork, evm_private.resolve_times, evm_private.next_span;
