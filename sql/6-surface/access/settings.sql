-- Adds evm_private.fixed_settings to each function that fixes its search_path, so that none can
-- forget them. It follows privileges.sql, where a function that was altered would count as defined.
do $$
declare
  users_objects constant oid[] := nullif(current_setting('pg_evm.users_objects', true), '')::oid[];
begin
  execute (
    select string_agg(format('alter routine %s %s;', routine.oid::regprocedure, clauses), '')
    from pg_proc as routine
    cross join lateral (
      select string_agg(format('set %s = %L', name, value), ' ') as clauses
      from evm_private.fixed_settings()
      where not exists (
          select from unnest(proconfig) as own
          where starts_with(lower(own collate "C"), name || '='))
        -- Immutable ones run for every row, so they get only what their own text needs.
        and (provolatile <> 'i'
          or name = 'standard_conforming_strings' and strpos(prosrc, chr(92)) > 0)
    ) as lacking
    where pronamespace in ('evm'::regnamespace, 'evm_private'::regnamespace)
      and proconfig is not null and clauses is not null
      and (routine.oid = any (users_objects)) is not true);
end;
$$;
