create or replace procedure evm.wait(
  subscription text, timeout interval default null, handlers boolean default true
)
language plpgsql
-- It commits between polls, which rules out a SET clause and definer's rights.
as $$
declare
  began constant timestamptz := pg_catalog.clock_timestamp();
  wanted_name constant text := pg_catalog.lower(pg_catalog.btrim(subscription) collate "C");
  statement_limit constant interval := pg_catalog.current_setting('statement_timeout');
  sent_at constant timestamptz := pg_catalog.statement_timestamp();
  status evm.status;
  caught_up_at timestamptz;
  caught_up_to bigint;
  awaited text;
  handler evm.handler_status;
  feed evm.feed_status;
  rollup evm.rollup_status;
  reported_at timestamptz;
  runner_seen_at timestamptz := began;
  moment timestamptz;
begin
  if pg_catalog.pg_current_xact_id_if_assigned() is not null then
    raise exception 'evm.wait cannot wait inside a transaction that has uncommitted changes'
      using
        errcode = 'active_sql_transaction',
        hint = 'No runner sees a subscription until it commits. Commit, then call evm.wait.';
  end if;
  if not pg_catalog.pg_is_in_recovery() then
    perform pg_catalog.pg_notify('evm_private', 'head');
  end if;

  loop
    commit;
    -- Under serializable, a mere look could be refused.
    set transaction isolation level read committed;
    begin
      moment := pg_catalog.clock_timestamp();
      select * into status from evm.status as candidate where candidate.name = wanted_name;
      if not found then
        raise exception 'subscription % does not exist', pg_catalog.quote_nullable(subscription)
          using
            errcode = 'undefined_object',
            hint = 'evm.subscriptions lists their names. A new one must be committed first.';
      end if;

      -- It may quote a node, or a trigger that quotes the chain.
      status.problem := evm_private.printable(status.problem);

      -- Being live counts only against a head that was read after this call began.
      if caught_up_at is null and not status.lookups_pending
        and (status.state = 'complete' or status.state = 'live' and status.head_checked_at >= began)
      then
        caught_up_at := moment;
        caught_up_to := status.indexed_through;
      end if;

      if caught_up_at is not null then
        exit when handlers is not true;
        -- On a fast chain a handler may never be idle. A later call shows that no rewind is due.
        select 'waiting for handler ' || pg_catalog.string_agg(reader.name, ' and ') into awaited
        from evm.handler_status as reader
        where reader.chain_id = status.chain_id and wanted_name = any (reader.subscriptions)
          and reader.state = 'working'
          and (reader.handled_through >= caught_up_to and reader.called_at >= caught_up_at)
            is not true;
        select coalesce(awaited, 'waiting for feed ' || pg_catalog.min(reader.name)) into awaited
        from evm.feed_status as reader
        where wanted_name = any (reader.subscriptions)
          and reader.state = 'working' and reader.lag_blocks > 0;
        select coalesce(awaited, 'waiting for rollup ' || pg_catalog.min(reader.name)) into awaited
        from evm.rollup_status as reader
        where wanted_name = any (reader.subscriptions)
          and reader.state = 'working' and reader.behind_since <= caught_up_at;
        exit when awaited is null and status.state in ('complete', 'live');
      end if;

      if exists (
        select from evm.runners as runner
        where runner.chains is null or status.chain_id = any (runner.chains)
      ) then
        runner_seen_at := moment;
      end if;

      if status.state = 'paused' then
        raise exception 'subscription % is paused', wanted_name
          using
            errcode = 'object_not_in_prerequisite_state',
            hint = 'Set enabled to true, on the subscription and on its chain.';
      -- The grace lets a runner start, or notice a mended setting.
      elsif status.state = 'blocked' and moment > began + interval '2 seconds' then
        raise exception 'subscription % is blocked: %', wanted_name, status.problem
          using
            errcode = 'object_not_in_prerequisite_state',
            hint = 'See evm.ranges and evm.endpoint_status. Once mended, call evm.retry.';
      elsif moment > runner_seen_at + interval '5 seconds'
        or moment > began + timeout and runner_seen_at = began
      then
        raise exception 'no runner is working on chain %', status.chain_id
          using
            errcode = 'object_not_in_prerequisite_state',
            hint = 'Start one with `pg-evm run`, against this database.';
      elsif moment > began + timeout then
        raise exception 'subscription % has not caught up within %', wanted_name, timeout
          using
            errcode = 'lock_not_available',
            detail = pg_catalog.concat_ws(
              ', ', pg_catalog.format('It is at %s%%', status.percent), awaited, status.problem),
            hint = 'It goes on meanwhile. Call evm.wait again, or watch evm.status.';
      end if;

      if reported_at is null or moment > reported_at + interval '1 second' then
        reported_at := moment;
        raise notice '%: %', wanted_name, pg_catalog.concat_ws(', ',
          pg_catalog.format('%s%%', status.percent),
          'indexed through block ' || status.indexed_through::text,
          pg_catalog.round(status.blocks_per_second)::text || ' blocks a second',
          status.eta::text || ' left',
          awaited,
          status.problem);
      end if;
      perform pg_catalog.pg_sleep(0.1);
    exception when query_canceled then
      if statement_limit = '0' or pg_catalog.clock_timestamp() < sent_at + statement_limit then
        raise;
      end if;
      raise exception 'subscription % has not caught up within the statement_timeout of %',
        wanted_name, pg_catalog.current_setting('statement_timeout')
        using
          errcode = 'query_canceled',
          detail = pg_catalog.concat_ws(', ',
            coalesce('It is at ' || status.percent::text || '%', 'Its progress is not yet known'),
            awaited, status.problem),
          hint = 'It goes on meanwhile. Call evm.wait again, or first set statement_timeout = 0.';
    end;
  end loop;

  -- Such a handler stops alone, so it fails no wait for its subscription.
  if handlers then
    for handler in
      select * from evm.handler_status as reader
      where reader.chain_id = status.chain_id and wanted_name = any (reader.subscriptions)
        and reader.problem is not null
    loop
      raise warning 'handler % is %: %',
        handler.name, handler.state, evm_private.printable(handler.problem);
    end loop;
    for feed in
      select * from evm.feed_status as reader
      where wanted_name = any (reader.subscriptions) and reader.problem is not null
    loop
      raise warning 'feed % is %: %', feed.name, feed.state, evm_private.printable(feed.problem);
    end loop;
    for rollup in
      select * from evm.rollup_status as reader
      where wanted_name = any (reader.subscriptions) and reader.problem is not null
    loop
      raise warning 'rollup % is %: %',
        rollup.name, rollup.state, evm_private.printable(rollup.problem);
    end loop;
  end if;
  raise notice '%: %', wanted_name, pg_catalog.concat_ws(', ',
    status.state, 'indexed through block ' || status.indexed_through::text);
  if status.problem is not null then
    raise warning '%: %', wanted_name, status.problem;
  end if;
end;
$$;

comment on procedure evm.wait is
  'Waits until the subscription, and unless told otherwise its handlers, feeds and rollups, have '
  'reached its end or the head, with progress as notices. Raises if it is blocked or paused, if no '
  'runner is alive, or after the timeout or the session''s statement_timeout. Call it outside a '
  'transaction.';
