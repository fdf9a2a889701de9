-- Up Migration

-- Earlier releases let the owner's default privileges through, and named endpoints after hosts that
-- may hold a key. Mending that needs functions of sql/, and must happen only once, since the owner
-- may later grant and name as it likes. So this asks sql/6-surface/access to do it.
select set_config('pg_evm.close_leaks', 'on', true);

comment on column evm.endpoints.name is
  'What logs and views call it, unique within the chain. By default its host, without the parts '
  'that may be a key.';
