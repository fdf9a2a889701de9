create or replace function evm_private.lock_definitions()
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set lock_timeout = '5s'
as $$
declare
  deadline constant timestamptz := clock_timestamp() + interval '30 seconds';
  statement text;
begin
  -- Runners and readers take these locks in every order. So take all or none, and let go before
  -- Postgres would end someone for a deadlock.
  loop
    begin
      perform evm_private.lock_chain(chain_id) from unnest(
        array(select chain_id from evm.chains order by chain_id)) as chain_id;

      set local lock_timeout = '300ms';
      for statement in
        -- LOCK on a view would lock its tables too. Giving it the owner that it has does not.
        select case relation.relkind
          when 'v' then format(
            'alter view %s owner to %s', relation.oid::regclass, relation.relowner::regrole)
          else format('lock table only %s in share row exclusive mode', relation.oid::regclass)
        end
        from pg_class as relation
        join evm_private.installed_objects as installed
          on installed.identity = relation.oid::regclass::text
        where relation.relnamespace in ('evm'::regnamespace, 'evm_private'::regnamespace)
          and (relation.relkind = 'v' or relation.relhastriggers)
        order by relation.relkind = 'v', relation.oid desc
      loop
        execute statement;
      end loop;
      return;
    exception when lock_not_available or deadlock_detected then
      if clock_timestamp() > deadline then
        raise;
      end if;
      perform pg_sleep(random() / 5);
    end;
  end loop;
end;
$$;

comment on function evm_private.lock_definitions is
  'Pauses all work, and takes the locks that replacing our views and triggers needs.';

create or replace function evm_private.begin_upgrade()
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select set_config(
    'pg_evm.users_objects', array(select id from evm_private.users_objects())::text, true);
  select evm_private.lock_definitions();
$$;

comment on function evm_private.begin_upgrade is
  'The first step of an upgrade, so it runs in the release that is being replaced. Pauses all '
  'work, and notes which objects are the users'' own so that record_installation leaves them out.';
