-- A list is made by naming it, so a second spelling would silently make a second list. Spaces and
-- marks around a new name are dropped. Letter case may be meant, and only gets a warning.

create or replace function evm_private.trim_watchlist(name text)
returns text
language sql immutable parallel safe
return btrim(name, E' \t\r\n\u00A0\u200B\u200E\u200F\uFEFF');

create or replace function evm_private.watchlist_key(name text)
returns text
language sql immutable parallel safe
return lower(evm_private.trim_watchlist(name) collate "C");

comment on function evm_private.watchlist_key is
  'What the spellings of one name share. The index watchlist_addresses_by_key repeats it.';

create or replace function evm_private.quote_watchlist(name text)
returns text
language sql immutable strict parallel safe
set search_path = pg_catalog, pg_temp
as $$
  select case when bool_or(hidden) then 'U&''' || string_agg(
    case when hidden or letter in ('''', E'\\')
      then E'\\' || upper(lpad(to_hex(ascii(letter)), 4, '0')) else letter end,
    '' order by place) || '''' else quote_literal(name) end
  from string_to_table(name, null) with ordinality as spelled (letter, place)
  cross join lateral (
    select letter ~ '[\u0001-\u001f\u007f-\u00a0\u200b-\u200f\u2028-\u202e\u2066-\u2069\ufeff]'
  ) as kind (hidden);
$$;

comment on function evm_private.quote_watchlist is
  'A list''s name as a SQL literal, in which invisible characters show.';

create or replace function evm_private.watchlist_spellings(name text)
returns text[]
language plpgsql stable strict
set search_path = pg_catalog, pg_temp
as $$
declare
  key constant text collate "default" := evm_private.watchlist_key(name);
begin
  return array(
    -- One index probe for each spelling, however long its list is.
    with recursive odd (spelling) as (
      select ''
      union all
      select (
        select min(member.watchlist) from evm.watchlist_addresses as member
        where evm_private.watchlist_key(member.watchlist) = key collate "C"
          and member.watchlist <> evm_private.watchlist_key(member.watchlist) collate "C"
          and member.watchlist > odd.spelling)
      from odd
      where odd.spelling is not null
    )
    select spelling from odd where spelling <> ''
    union
    select key where key = (
      select min(member.watchlist) from evm.watchlist_addresses as member
      where member.watchlist >= key)
    union
    select named.watchlist
    from (
      select watchlist from evm.subscriptions union all select watchlist from evm.factories
    ) as named
    where evm_private.watchlist_key(named.watchlist) = key collate "C"
    order by 1);
end;
$$;

comment on function evm_private.watchlist_spellings is
  'The lists in use whose names differ from this one at most by case and by what is around them.';

create or replace function evm_private.meant_watchlist(written text)
returns text
language sql stable strict
set search_path = pg_catalog, pg_temp
as $$
  select case
    when written = any (spellings) then written
    when trimmed = any (spellings) or cardinality(spellings) <> 1 then trimmed
    else spellings[1]
  end
  from evm_private.watchlist_spellings(written) as spellings,
    evm_private.trim_watchlist(written) as trimmed;
$$;

comment on function evm_private.meant_watchlist is
  'The list that "pg-evm watch" adds to: the one so named, or else the only one spelled like it.';

create or replace function evm_private.clean_watchlist()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  -- A list that has such a name keeps it. So does an archive's, whose coverage goes by its names.
  if current_setting('pg_evm.importing', true) is distinct from 'on'
    and not exists (select from evm.subscriptions where watchlist = new.watchlist)
    and not exists (select from evm.factories where watchlist = new.watchlist)
    and new.watchlist is distinct from (
      select min(watchlist) from evm.watchlist_addresses where watchlist >= new.watchlist)
  then
    new.watchlist := evm_private.trim_watchlist(new.watchlist);
  end if;
  return new;
end;
$$;

create or replace trigger clean_watchlist
before insert or update on evm.watchlist_addresses
for each row when (evm_private.trim_watchlist(new.watchlist) not in (new.watchlist, ''))
execute function evm_private.clean_watchlist();

create or replace trigger clean_watchlist
before insert or update on evm.subscriptions
for each row when (evm_private.trim_watchlist(new.watchlist) not in (new.watchlist, ''))
execute function evm_private.clean_watchlist();

create or replace trigger clean_watchlist
before insert or update on evm.factories
for each row when (evm_private.trim_watchlist(new.watchlist) not in (new.watchlist, ''))
execute function evm_private.clean_watchlist();

create or replace function evm_private.clean_factory_subscription()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  new.subscription := evm_private.keyword(new.subscription);
  return new;
end;
$$;

create or replace trigger clean_factory_subscription
before insert or update on evm.factories
for each row execute function evm_private.clean_factory_subscription();

create or replace function evm_private.split_watchlist_caveat(watchlist text)
returns text
language sql stable strict
security definer
set search_path = pg_catalog, pg_temp
as $$
  select format(
    'watchlists %s differ only by case or spaces, and no subscription uses %s',
    string_agg(quoted, ' and ' order by place),
    string_agg(quoted, ' or ' order by place) filter (where not is_used))
  from unnest(evm_private.watchlist_spellings($1)) with ordinality as listed (spelling, place)
  cross join evm_private.quote_watchlist(spelling) as quoted
  cross join lateral (
    select exists (select from evm.subscriptions as config where config.watchlist = spelling)
  ) as subscribed (is_used)
  having count(*) > 1 and not bool_and(is_used);
$$;

comment on function evm_private.split_watchlist_caveat is
  'The text for evm.status if a list''s name has another spelling, which nothing indexes.';

create or replace function evm_private.warn_on_split_watchlists(lists text[])
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  caveat text;
begin
  for caveat in
    select distinct told
    from unnest(lists) as list, evm_private.split_watchlist_caveat(list) as told
    where told is not null
    limit 20
  loop
    raise warning '%', caveat
      using hint = 'If they are one list, update the column watchlist to one spelling.';
  end loop;
end;
$$;

create or replace function evm_private.check_members_lists()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  -- Addresses on a list that is used are indexed, and a factory's landings come here too.
  perform evm_private.warn_on_split_watchlists(array(
    select watchlist from added group by watchlist
    except select watchlist from evm.subscriptions
    except select watchlist from evm.factories));
  return null;
end;
$$;

create or replace trigger check_members_lists
after insert on evm.watchlist_addresses
referencing new table as added
for each statement execute function evm_private.check_members_lists();

create or replace function evm_private.check_named_list()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  perform evm_private.warn_on_split_watchlists(array[new.watchlist]);
  return null;
end;
$$;

create or replace trigger check_named_list
after insert or update of watchlist on evm.subscriptions
for each row when (new.watchlist is not null)
execute function evm_private.check_named_list();

create or replace trigger check_named_list
after insert or update of watchlist on evm.factories
for each row execute function evm_private.check_named_list();
