create or replace view evm.endpoint_status as
select
  endpoint.chain_id,
  endpoint.name,
  endpoint.enabled,
  endpoint.priority,
  case
    when not endpoint.enabled then 'disabled'
    when state.limits ?| '{omitted_logs_at,omitted_traces_at}'
      and state.health in ('unknown', 'healthy', 'lagging') then 'unreliable'
    else state.health
  end as health,
  state.last_error,
  state.last_error_at,
  state.head_block,
  coalesce(endpoint.archive, case when state.limits ? 'state_depth' then false end) as archive,
  least(endpoint.max_log_range, (state.limits -> 'log_range')::bigint) as max_log_range,
  (state.limits -> 'log_results')::bigint as max_log_results,
  (state.limits -> 'truncates_at')::bigint as truncates_logs_at,
  (state.limits -> 'filter_values')::bigint as max_filter_values,
  least(endpoint.max_batch_size, (state.limits -> 'batch_size')::integer) as max_batch_size,
  (state.limits -> 'response_bytes')::bigint as max_response_bytes,
  array(
    select mark.method
    from jsonb_each_text(state.unsupported) as mark (method, until)
    where mark.until::timestamptz > now()
    order by mark.method
  ) as unsupported_methods,
  (state.limits -> 'history_from')::bigint as history_from_block,
  (state.limits -> 'state_depth')::bigint as state_depth,
  state.reported_at,
  (state.limits -> 'omitted_logs_at')::bigint as omitted_logs_at,
  endpoint.kind,
  (state.limits -> 'trace_range')::bigint as max_trace_range,
  (state.limits -> 'omitted_traces_at')::bigint as omitted_traces_at
from evm.endpoints as endpoint
join evm_private.endpoint_states as state using (endpoint_id);

comment on view evm.endpoint_status is
  'The health and limits of each endpoint, without its URL or headers. '
  'A NULL limit has not been met.';
comment on column evm.endpoint_status.chain_id is 'The chain that it serves.';
comment on column evm.endpoint_status.name is 'Its name in evm.endpoints.';
comment on column evm.endpoint_status.enabled is 'Whether it may be used.';
comment on column evm.endpoint_status.priority is 'Higher is used first.';
comment on column evm.endpoint_status.health is
  'unknown, healthy, lagging, unreliable, rate_limited, failing, down, unauthorized, '
  'wrong_chain, misconfigured or disabled.';
comment on column evm.endpoint_status.last_error is 'Its latest fault, with secrets removed.';
comment on column evm.endpoint_status.last_error_at is 'When that happened.';
comment on column evm.endpoint_status.head_block is 'Its own head, when last seen.';
comment on column evm.endpoint_status.archive is
  'As configured; otherwise false once it has refused old state.';
comment on column evm.endpoint_status.max_log_range is 'Blocks in one eth_getLogs call.';
comment on column evm.endpoint_status.max_log_results is 'Logs in one reply.';
comment on column evm.endpoint_status.truncates_logs_at is
  'The number of logs at which it was caught cutting a reply short without an error.';
comment on column evm.endpoint_status.max_filter_values is
  'Addresses, or values of one topic, in one filter.';
comment on column evm.endpoint_status.max_batch_size is 'Calls in one request.';
comment on column evm.endpoint_status.max_response_bytes is 'Bytes in one reply.';
comment on column evm.endpoint_status.unsupported_methods is
  'Methods that it has lately refused. They are tried again after a while.';
comment on column evm.endpoint_status.history_from_block is
  'It has pruned the blocks, logs or receipts below this one.';
comment on column evm.endpoint_status.state_depth is
  'How far below its head it is taken to serve state and traces.';
comment on column evm.endpoint_status.reported_at is 'When a runner last changed this row.';
comment on column evm.endpoint_status.omitted_logs_at is
  'A block whose logs it was caught leaving out without an error. Its word is not taken until '
  'evm.retry.';
comment on column evm.endpoint_status.kind is 'rpc, or sqd for a Portal.';
comment on column evm.endpoint_status.max_trace_range is 'Blocks in one trace_filter call.';
comment on column evm.endpoint_status.omitted_traces_at is
  'A block that its trace_filter was caught leaving out. That is not believed until evm.retry.';
