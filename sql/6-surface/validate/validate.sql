create or replace function evm_private.gap_findings(chain_id bigint, blocks int8range)
returns setof evm_private.finding
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select lower(gap), coverage.subscription, null, 'gap', format(
    'blocks %s to %s are not indexed, though later ones are, and nothing is working on them',
    lower(gap), upper(gap) - 1)
  from evm_private.coverage as coverage
  join evm.subscriptions as config on config.name = coverage.subscription
  join evm.chains as chain on chain.chain_id = coverage.chain_id
  cross join lateral (
    select coalesce(range_agg(job.blocks), '{}') as blocks
    from evm_private.jobs as job
    where coverage.subscription = any (job.subscriptions)
  ) as queued
  cross join unnest(
    (coverage.wanted - coverage.covered - queued.blocks)
      * int8multirange($2 * int8range(0, coalesce(upper(coverage.covered), 0)))
  ) as gap
  where coverage.chain_id = $1
    -- A runner queues only a few jobs at a time, and will come to the rest.
    and not (config.enabled and chain.enabled and exists (
      select from evm.runners as runner where coalesce($1 = any (runner.chains), true)));
$$;

comment on function evm_private.gap_findings is
  'Wanted blocks that are missing below covered ones, when no job or runner will fetch them.';

create or replace function evm_private.next_chunk(chain_id bigint, blocks int8range)
returns int8range
language plpgsql
stable
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
as $$
declare
  most_rows constant integer := 20000;
  relation text;
  last_block bigint;
begin
  for relation in
    select data.relation from evm_private.data_tables as data where data.chain_id is null
  loop
    last_block := evm_private.overflow_block(relation, chain_id, blocks, most_rows);
    blocks := blocks * int8range(null, last_block, '[]');
  end loop;
  return blocks;
end;
$$;

comment on function evm_private.next_chunk is
  'The first of these blocks, as many as hold a bounded number of rows in each table.';

create or replace function evm_private.chunk_findings(
  chain_id bigint, blocks int8range, can_write boolean
)
returns evm_private.finding[]
language plpgsql
set search_path = pg_catalog, pg_temp
-- Without statistics, a chunk is taken for one row. So every join hashes, and a check must limit
-- each table that it joins to the chunk's blocks.
set enable_nestloop = off
set enable_mergejoin = off
set enable_seqscan = off
as $$
declare
  findings evm_private.finding[] := '{}';
begin
  begin
    if can_write then
      perform evm_private.await_subscriptions(evm_private.subscriptions_on(chain_id));
      perform evm_private.claim_range(chain_id, blocks);
      findings := array(select odd from evm_private.derived_findings(chain_id, blocks) as odd);
    end if;
    findings := findings || array(
      select odd from evm_private.header_findings(chain_id, blocks) as odd
      union all
      select odd from evm_private.agreement_findings(chain_id, blocks) as odd
      union all
      select odd from evm_private.count_findings(chain_id, blocks) as odd
      union all
      select odd from evm_private.missing_log_findings(chain_id, blocks) as odd
      union all
      select odd from evm_private.doubled_log_findings(chain_id, blocks) as odd
      union all
      select odd from evm_private.tx_hash_findings(chain_id, blocks) as odd
      union all
      select odd from evm_private.include_findings(chain_id, blocks) as odd
      union all
      select odd from evm_private.trace_findings(chain_id, blocks) as odd
      union all
      select odd from evm_private.transfer_findings(chain_id, blocks) as odd
      union all
      select odd from evm_private.deletion_findings(chain_id, blocks) as odd
      union all
      select odd from evm_private.omission_findings(chain_id, blocks) as odd
      union all
      select odd from evm_private.decoded_findings(chain_id, blocks) as odd
    );
    -- Undoing this block frees its locks and staged rows, so a long check holds up no runner.
    raise sqlstate 'EV900';
  exception when sqlstate 'EV900' then
    return findings;
  end;
end;
$$;

comment on function evm_private.chunk_findings is
  'Runs every check on these blocks, and holds no lock afterwards. Derived rows are checked only '
  'if `can_write`, because that needs the staging tables.';

create or replace function evm.validate(
  chain_id bigint, from_block bigint default null, to_block bigint default null
)
returns table (block_number bigint, subscription text, table_name text, kind text, problem text)
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
set jit = off
set work_mem = '64MB'
as $$
declare
  can_write constant boolean := not current_setting('transaction_read_only')::boolean;
  remaining int8range;
  chunk int8range;
begin
  perform evm_private.require_chain(chain_id);
  perform evm_private.check_block_range(from_block, to_block);
  remaining := int8range(
    coalesce(from_block, 0), coalesce(to_block, evm_private.highest_block()), '[]');

  if can_write then
    perform evm_private.open_staging();
  else
    raise warning 'derived rows are not checked in a read-only transaction'
      using hint = 'Run evm.validate on the primary, where it can use temporary tables.';
  end if;

  return query select * from evm_private.gap_findings(chain_id, remaining) order by 1, 2;
  while not isempty(remaining) loop
    chunk := evm_private.next_chunk(chain_id, remaining);
    return query
    select * from unnest(evm_private.chunk_findings(chain_id, chunk, can_write))
    order by 1, 4, 3, 2;
    remaining := remaining - chunk;
  end loop;
end;
$$;

comment on function evm.validate is
  'A row for each inconsistency in the chain''s stored data, and none if it is sound. It asks no '
  'node. NULL leaves an end of the range open. evm.reindex repairs what it finds.';
