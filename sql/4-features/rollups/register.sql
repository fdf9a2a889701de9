create or replace function evm_private.validate_rollup()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  months constant interval := date_trunc('month', new.bucket);
begin
  new.name := evm_private.keyword(new.name);
  new.enabled := coalesce(new.enabled, true);
  new.query := btrim(new.query, E'; \t\r\n\uFEFF');
  new.search_path := array(
    select schema from unnest(new.search_path) as schema where schema !~ '^pg_temp(_[0-9]+)?$');

  perform evm_private.refuse(rule.message, rule.hint)
  from (
    values
      (new.name is null or new.name !~ '^[a-z_][a-z0-9_]{0,62}$',
       format('%L cannot be the name of a rollup', left(new.name, 100)),
       'Use up to 63 letters, digits and underscores, and no digit first.'),
      (new.name <> old.name, format('rollup %s cannot be renamed', old.name),
       'Delete it, and insert it again.'),
      (coalesce(cardinality(new.subscriptions), 0) = 0,
       format('rollup %s names no subscription', new.name),
       'Set subscriptions to those whose rows it reads, as in ''{usdc}''.'),
      ((new.bucket between '1 second' and '100 years'
         and (months = '0' or months::text = new.bucket::text)) is not true,
       format('the bucket of rollup %s is %s', new.name, coalesce(new.bucket::text, 'NULL')),
       'Give a second or more, as in ''1 hour'' or ''7 days'', or whole months.'),
      (coalesce(new.query, '') !~ '\$1\M', format('the query of rollup %s has no $1', new.name),
       'Narrow it to one bucket, as in: where block_time >= $1 and block_time < $2')
  ) as rule (broken, message, hint)
  where rule.broken;

  new.subscriptions := array(
    select distinct (evm_private.require_subscription(written)).name
    from unnest(new.subscriptions) as written
    order by 1);
  perform evm_private.require_blocks(config)
  from evm.subscriptions as config
  where config.name = any (new.subscriptions);
  return new;
end;
$$;

create or replace trigger validate_rollup
before insert or update on evm.rollups
for each row execute function evm_private.validate_rollup();

create or replace function evm_private.table_shape(relation regclass)
returns text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select string_agg(
    format('%I %s %s', attname, format_type(atttypid, atttypmod), attcollation),
    ', ' order by attnum)
  from pg_attribute
  where attrelid = relation and attnum > 0 and not attisdropped;
$$;

create or replace function evm_private.define_rollup(config evm.rollups, was evm.rollups)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  target constant text := format('evm_decoded.%I', config.name);
  sample constant text := 'pg_temp.evm_rollup';
  keeps_table boolean;
begin
  if was.name is null and to_regclass(target) is not null then
    raise exception 'rollup % needs the name %, which is taken', config.name, target
      using errcode = 'duplicate_table', hint = 'Give the rollup another name.';
  end if;

  begin
    perform evm_private.run_query(
      config, format('create table %s as', sample), now(), 'with no data');
  exception when others then
    raise exception 'the query of rollup % is not valid: %', config.name, sqlerrm
      using errcode = sqlstate, hint = 'Give one SELECT whose columns have different names, none '
        'of them bucket. $1 and $2 are of type timestamptz.';
  end;
  keeps_table := config.bucket::text = was.bucket::text
    and evm_private.table_shape(to_regclass(sample)) = evm_private.table_shape(to_regclass(target));

  if keeps_table is not true then
    perform evm_private.refuse(
      format('rollup %s has buckets whose rows were pruned, and this change would lose them',
        was.name),
      'Keep its bucket and its columns, or add another rollup.')
    where to_regclass(target) is not null and exists (
      select from evm_private.rollup_buckets
      where rollup = was.name and evm_private.is_pruned(rollup, bucket));
    perform evm_private.forget_rollup(config.name);

    execute format('create table %s (like %s)', target, sample);
    perform evm_private.set_privileges(target::regclass);
    execute format(
      'alter table %1$s alter bucket set not null, replica identity full;
       create index %2$I on %1$s (bucket);
       comment on table %1$s is %3$L',
      target, evm_private.index_name(target::regclass, 'bucket'),
      format('The buckets of rollup %s.', config.name));
  end if;
  execute format('drop table %s', sample);

  update evm_private.rollup_buckets set not_before = default where rollup = config.name;
  insert into evm_private.rollup_changes (rollup, chain_id, blocks)
  select config.name, chain_id, '{[0,)}' - range_intersect_agg(pruned)
  from evm_private.progress
  where subscription = any (config.subscriptions || was.subscriptions)
  group by chain_id;
end;
$$;

comment on function evm_private.define_rollup is
  'Makes a rollup''s table, unless it has one with the right columns, and marks its buckets due.';

create or replace function evm_private.forget_rollup(name text)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set client_min_messages = warning
as $$
begin
  execute format('drop table if exists evm_decoded.%I', name);
  delete from evm_private.rollup_changes where rollup = name;
  delete from evm_private.rollup_spans where rollup = name;
  delete from evm_private.rollup_prunes where rollup = name;
  delete from evm_private.rollup_buckets where rollup = name;
end;
$$;

create or replace function evm_private.rollup_changed()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  if tg_op = 'TRUNCATE' then
    perform evm_private.refuse('evm.rollups cannot be truncated', 'Use delete from evm.rollups.');
  end if;

  -- A landing that has yet to commit would not tell this rollup of its rows, so wait for it.
  perform evm_private.lock_subscriptions(new.subscriptions)
  where new.subscriptions is distinct from old.subscriptions;
  perform evm_private.mark_lock('rollup ' || coalesce(new.name, old.name));

  if tg_op = 'DELETE' then
    perform evm_private.forget_rollup(old.name);
  elsif to_jsonb(new) - 'enabled' is distinct from to_jsonb(old) - 'enabled'
    or to_regclass(format('evm_decoded.%I', new.name)) is null
  then
    perform evm_private.define_rollup(new, old);
  end if;

  -- A view finds its rows by block, and a bucket's query asks for them by time.
  insert into evm_private.due_indexes (subscription, chain_id, relation, field)
  select subscription, chain_id, format('evm.%I', dataset.table_name), 'block_time'
  from evm_private.matchers as matcher
  join evm_private.datasets as dataset on dataset.name = matcher.root
  where subscription = any (new.subscriptions)
    and subscription not in (select subscription from evm_private.decoders)
  on conflict do nothing;
  perform evm_private.wake_runners('feeds');
  return null;
end;
$$;

create or replace trigger queue_edit
before insert or update of subscriptions on evm.rollups
for each statement execute function evm_private.queue_edit();

create or replace trigger rollup_changed
after insert or update or delete on evm.rollups
for each row execute function evm_private.rollup_changed();

create or replace trigger rollups_truncated
before truncate on evm.rollups
for each statement execute function evm_private.rollup_changed();

create or replace function evm_private.keep_rolled_up_subscription()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  names constant text := (
    select string_agg(name, ', ' order by name) from evm.rollups
    where old.name = any (subscriptions));
begin
  if names is null then
    return null;
  elsif (old.name, old.chain_id) is distinct from (new.name, new.chain_id)
    or new.dataset = 'pending_transactions'
  then
    raise exception 'subscription % is read by rollup %', old.name, names
      using
        errcode = 'dependent_objects_still_exist',
        hint = 'To delete it, rename it, or move it to another chain or to the mempool, '
          'first take it out of evm.rollups.';
  end if;

  -- For switch_rollups. By its turn the tables are locked, for which a rollup may be waiting.
  perform evm_private.mark_lock('rollup ' || name)
  from (select name from evm.rollups where new.name = any (subscriptions) order by name) as reader
  where old.hex <> new.hex;
  return null;
end;
$$;

create or replace trigger keep_rolled_up_subscription
after update or delete on evm.subscriptions
for each row execute function evm_private.keep_rolled_up_subscription();

create or replace function evm_private.switch_rollups()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  config evm.rollups;
begin
  for config in select * from evm.rollups where new.name = any (subscriptions) order by name loop
    begin
      perform evm_private.define_rollup(config, config);
    exception when syntax_error_or_access_rule_violation then
      -- Its query can be mended only afterwards. Until then it shows as failing.
      perform evm_private.note_for_rollups(array[new.name], new.chain_id, '{[0,)}');
    end;
  end loop;
  perform evm_private.wake_runners('feeds');
  return null;
end;
$$;

comment on function evm_private.switch_rollups is
  'Switching hex changes every row and the types of columns, and no landing follows.';

-- Triggers fire by name, so this one finds the tables converted.
create or replace trigger switch_rollups
after update on evm.subscriptions
for each row when (old.hex <> new.hex) execute function evm_private.switch_rollups();
