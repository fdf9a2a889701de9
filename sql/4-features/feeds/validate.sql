create or replace function evm_private.is_signing_secret(secret text)
returns boolean
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select every(
    part ~ '\$\{EVM_[A-Za-z0-9_]+\}'
    -- 24 to 64 bytes, with or without padding.
    or part ~ '^whsec_[A-Za-z0-9+/]{32,86}={0,2}$')
  from regexp_split_to_table(secret, ' +') as part;
$$;

create or replace function evm_private.validate_feed()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  new.name := evm_private.keyword(new.name);
  new.final_only := coalesce(new.final_only, false);
  new.enabled := coalesce(new.enabled, true);
  new.max_body_bytes := coalesce(new.max_body_bytes, 100000);
  new.url := btrim(new.url, E' \t\r\n\uFEFF');
  new.secret := btrim(new.secret, E' \t\r\n\uFEFF');
  new.headers := nullif(new.headers, 'null');

  -- No constraint is left to fail, since its message would quote the row with its secret.
  perform evm_private.refuse(rule.message, rule.hint)
  from (
    values
      ((new.name ~ '^[a-z_][a-z0-9_]{0,62}$') is not true,
       format('%L cannot be the name of a feed', left(new.name, 100)),
       'Use up to 63 letters, digits and underscores, and no digit first.'),
      (new.name <> old.name, format('feed %s cannot be renamed', old.name),
       'Add a feed of the new name. It starts again from the first row, or from its from_block.'),
      (coalesce(cardinality(new.subscriptions), 0) = 0,
       format('feed %s names no subscription', new.name),
       'Set subscriptions to those whose rows it carries, as in ''{usdc}''.'),
      (new.url !~* '^(https?://|\$\{)', 'feed url does not start with http:// or https://',
       'Write it like https://app.example/hooks/evm, or leave it NULL to use evm.read_feed.'),
      (not evm_private.is_signing_secret(new.secret),
       'feed secret is not whsec_ followed by 24 to 64 bytes in base64',
       'Leave it NULL to have one made, or write ${EVM_NAME} to take it from the runner.'),
      (jsonb_path_exists(new.headers, 'strict $.keyvalue() ? (@.key like_regex
         "^(webhook-(id|timestamp|signature)|content-length|transfer-encoding)$" flag "i")',
         silent => true),
       'feed headers include one that each delivery sets itself',
       'Leave out the three webhook- headers, content-length and transfer-encoding.'),
      (new.max_body_bytes not between 1000 and 10000000,
       format('max_body_bytes is %s', new.max_body_bytes), 'Give 1000 to 10000000.')
  ) as rule (broken, message, hint)
  where rule.broken;
  perform evm_private.check_target('feed', new.url, new.headers);
  perform evm_private.check_block_range(new.from_block, null);

  new.subscriptions := array(
    select distinct case
      -- A statement that renames several is followed here one name at a time.
      when written = any (old.subscriptions) then written
      else (evm_private.require_subscription(written)).name
    end
    from unnest(new.subscriptions) as written
    order by 1);
  perform evm_private.require_blocks(config)
  from evm.subscriptions as config
  where config.name = any (new.subscriptions);

  if new.url is not null and new.secret is null then
    new.secret := 'whsec_'
      || encode(sha256(uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid())), 'base64');
  end if;
  return new;
end;
$$;

create or replace trigger bound_input
before insert or update on evm.feeds
for each row execute function evm_private.bound_input();

create or replace trigger validate_feed
before insert or update on evm.feeds
for each row execute function evm_private.validate_feed();

create or replace function evm_private.guard_webhook()
returns trigger
language plpgsql
-- With the rights of whoever edits, since those are the question.
set search_path = pg_catalog, pg_temp
as $$
begin
  if not has_column_privilege(tg_relid, 'url', 'update') then
    raise exception 'feed % is a webhook, which only the owner of pg-evm may change', old.name
      using errcode = 'insufficient_privilege', hint = 'Ask the owner, or add a feed of your own.';
  end if;
  return coalesce(new, old);
end;
$$;

create or replace trigger guard_webhook
before update or delete on evm.feeds
for each row when (old.url is not null) execute function evm_private.guard_webhook();
