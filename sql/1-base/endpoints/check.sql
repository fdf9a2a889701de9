create or replace function evm_private.endpoint_host(url text)
returns text
language sql immutable parallel safe
return pg_catalog.lower(coalesce(
  substring(url from
    '^[A-Za-z]+://(?:[^/?#]*@)?'
    '(\[[0-9A-Fa-f:.]+\]|[^/?#:@]+)'
    '(?::(?:[0-9]{1,5}|\$\{\w+\}))?(?:[/?#]|$)'),
  substring(url from '^\$\{(\w+)\}')
) collate "C") collate "default";

comment on function evm_private.endpoint_host is
  'The host of a URL, or the variable that it starts with. NULL if it has neither.';

create or replace function evm_private.host_keys(host text)
returns text[]
language sql immutable parallel safe
return array(
  select label
  from string_to_array(host, '.') as labels, unnest(labels) with ordinality as listed (label, place)
  where host !~ '^[0-9.]+$|^\[' and label !~ '\$\{|^evm_'
    -- A registered domain is public.
    and place <= cardinality(labels) - case
      when cardinality(labels) = 1 then 0
      when labels[cardinality(labels)]
        ~ '^(localhost|local|internal|lan|test|example|invalid|onion)(-[0-9]+)?$' then 1
      else 2
    end
    and length(label) > 6
    and (length(label) > 30 or label ~ 'key|secret|token|passw|([0-9][^0-9]*){7}' or exists (
      select from regexp_split_to_table(label, '[-_]') as word
      where length(word) > 6 and word !~ '^[0-9]{0,2}[a-z]{1,12}[0-9]{0,2}$'
        or length(word) > 8 and word ~ '[^aeiouy0-9]{5}'))
);

comment on function evm_private.host_keys is
  'The labels of a host that may be a key: all that do not read as a few words and small numbers.';

create or replace function evm_private.shown_host(host text)
returns text
language sql immutable parallel safe
return (
  select coalesce(string_agg(label, '.' order by place), 'endpoint')
  from string_to_table(host, '.') with ordinality as listed (label, place)
  where label <> all (evm_private.host_keys(host))
);

comment on function evm_private.shown_host is 'A host without the labels that may be a key.';

create or replace function evm_private.check_target(noun text, url text, headers jsonb)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.refuse(noun || ' ' || rule.message, rule.hint)
  from (
    values
      (url ~ '[[:space:][:cntrl:]]',
       'url has a space or a control character in it',
       'Remove it, or write a space as %20.'),
      (concat(url, ' ', headers) ~ '\$\{(?!EVM_[A-Za-z0-9_]+\})|\$EVM_',
       'url or headers use a variable that is not of the form ${EVM_NAME}',
       'Only variables whose names start with EVM_ are read from the runner''s environment.'),
      (url is not null and evm_private.endpoint_host(url) is null,
       'url has no valid host and port',
       'Write it like https://host.example:8545/path, and percent-encode any password.'),
      (jsonb_typeof(headers) <> 'object' or jsonb_path_exists(headers,
         'strict $.keyvalue() ? (@.value.type() != "string" || @.value like_regex "[^\\t -~]"
            || !(@.key like_regex "^[-A-Za-z0-9_.]+$"))', silent => true),
       'headers are not an object of header names and one-line ASCII strings',
       'Write them like {"Authorization": "Bearer ${EVM_TOKEN}"}.')
  ) as rule (broken, message, hint)
  where rule.broken;
$$;

comment on function evm_private.check_target is
  'Raises, without quoting them, if runners could not use this URL and these headers.';

create or replace function evm_private.check_endpoint()
returns trigger
language plpgsql security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  perform evm_private.require_chain(new.chain_id);
  new.url := btrim(new.url, E' \t\r\n\uFEFF');
  new.name := nullif(btrim(new.name), '');
  new.enabled := coalesce(new.enabled, true);
  new.priority := coalesce(new.priority, 0);
  new.kind := evm_private.keyword(coalesce(new.kind, 'rpc'));
  new.headers := nullif(new.headers, 'null');

  -- No message quotes the URL or a header, which may hold a key.
  perform evm_private.refuse(rule.message, rule.hint)
  from (
    values
      (new.url is null or new.url !~* '^((https?|wss?)://|\$\{)',
       'endpoint url does not start with http://, https://, ws:// or wss://',
       'Write it like https://node.example/${EVM_API_KEY}.'),
      (new.kind not in ('rpc', 'sqd'), format('unknown endpoint kind %L', left(new.kind, 20)),
       'Use rpc for a JSON-RPC node, or sqd for an SQD Portal.'),
      (new.kind = 'sqd' and new.url ~* '^ws', 'a Portal has no WebSocket',
       'Write it like https://portal.sqd.dev/datasets/ethereum-mainnet.'),
      (not (new.max_requests_per_second between 0.001 and 1e9),
       format('max_requests_per_second is %s', new.max_requests_per_second),
       'Give a number from 0.001 to a billion, or NULL for no limit.'),
      (new.max_concurrency < 1, format('max_concurrency is %s', new.max_concurrency),
       'Give 1 or more, or NULL for the default.'),
      (new.max_batch_size < 1, format('max_batch_size is %s', new.max_batch_size),
       'Give 1 for no batches, a larger number, or NULL to have it learned.'),
      (new.max_log_range < 1, format('max_log_range is %s', new.max_log_range),
       'Give 1 or more, or NULL to have it learned.'),
      (not (new.request_timeout between '10 milliseconds' and '1 hour'),
       format('request_timeout is %s', new.request_timeout),
       'Give an interval from 10 milliseconds to an hour, or NULL for the default.')
  ) as rule (broken, message, hint)
  where rule.broken;
  perform evm_private.check_target('endpoint', new.url, new.headers);

  if new.name is null then
    select candidate.name into new.name
    from generate_series(1, (select count(*) + 1 from evm.endpoints)) as place
    cross join evm_private.shown_host(evm_private.endpoint_host(new.url)) as host
    cross join concat(host, '-' || nullif(place, 1)) as candidate (name)
    where not exists (
      select from evm.endpoints as other
      where (other.chain_id, other.name) = (new.chain_id, candidate.name)
        and other.endpoint_id <> new.endpoint_id
    )
    order by place
    limit 1;
  end if;
  return new;
end;
$$;

create or replace trigger check_endpoint
before insert or update on evm.endpoints
for each row execute function evm_private.check_endpoint();
