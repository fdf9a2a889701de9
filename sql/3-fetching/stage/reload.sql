create or replace function evm_private.reload_stored(chain_id bigint, demands evm_private.demand[])
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  reload record;
begin
  if not exists (
    select from unnest(demands) where not isempty(reloaded + reloaded_matches)
  ) then
    return;
  end if;
  perform evm_private.open_staging(array(
    select unnest(evm_private.raw_tables(matcher))
    from unnest(demands) as demand
    join evm_private.matchers as matcher using (subscription)
    where not isempty(demand.reloaded)
    union
    values ('logs'), ('parts')));

  for reload in
    with needed as (
      select raw_table, range_agg(demand.reloaded) as blocks
      from unnest(demands) as demand
      join evm_private.matchers as matcher using (subscription)
      cross join unnest(evm_private.raw_tables(matcher)) as raw_table
      where not isempty(demand.reloaded)
      group by raw_table
    ),
    -- Another subscription of the job may have had some of it fetched.
    unfetched as (
      select needed.raw_table, source.part, needed.blocks - (
        select coalesce(range_agg(int8range(block_number, block_number, '[]')), '{}')
        from pg_temp.staged_parts as staged
        where staged.part = source.part
      ) as blocks
      from needed
      cross join lateral (
        select case needed.raw_table
          when 'blocks' then 'header' when 'withdrawals' then 'header'
          when 'transactions' then 'body' else needed.raw_table
        end
      ) as source (part)
    )
    select raw_table, part, blocks, 'true' as predicate from unfetched where not isempty(blocks)
    union all
    select 'logs', 'logs', demand.reloaded_matches, matcher.predicate
    from unnest(demands) as demand
    join evm_private.matchers as matcher using (subscription)
    where not isempty(demand.reloaded_matches)
  loop
    execute format(
      'insert into pg_temp.%I select * from evm.%I as source
       where chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
         and block_number <@ $2 and %s',
      'staged_' || reload.raw_table, reload.raw_table, reload.predicate)
    using chain_id, reload.blocks;

    insert into pg_temp.staged_parts (block_number, part)
    select block_number, reload.part
    from unnest(reload.blocks) as piece
    cross join generate_series(lower(piece), upper(piece) - 1) as block_number
    where reload.raw_table not in ('logs', 'withdrawals');
  end loop;

  -- Two demands may have reloaded the same log.
  delete from pg_temp.staged_logs
  where ctid = any (array(
    select numbered.ctid
    from (
      select ctid, row_number() over (
        partition by block_number, log_index, log_fingerprint, block_hash order by block_time
      ) as copy
      from pg_temp.staged_logs
      where answer is null
    ) as numbered
    where numbered.copy > 1));
end;
$$;

comment on function evm_private.reload_stored is
  'Stages stored rows as if the node had sent them, for demands that can be met without it.';
