create or replace function evm_private.endpoint_host(url text)
returns text
language sql immutable parallel safe
return pg_catalog.lower(coalesce(
  substring(url from
    '^[A-Za-z]+://(?:[^/?#]*@)?'
    '(\[[0-9A-Fa-f:.]+\]|[^/?#:@]+)'
    '(?::(?:[0-9]{1,5}|\$\{\w+\}))?(?:[/?#]|$)'),
  substring(url from '^\$\{(\w+)\}')
));

comment on function evm_private.endpoint_host is
  'The host of a URL, or the variable that it starts with. NULL if it has neither.';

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
  new.headers := nullif(new.headers, 'null');

  -- No message quotes the URL or a header, which may hold a key.
  perform evm_private.refuse(rule.message, rule.hint)
  from (
    values
      (new.url is null or new.url !~* '^((https?|wss?)://|\$\{)',
       'endpoint url does not start with http://, https://, ws:// or wss://',
       'Write it like https://node.example/${EVM_API_KEY}.'),
      (new.url ~ '[[:space:][:cntrl:]]',
       'endpoint url has a space or a control character in it',
       'Remove it, or write a space as %20.'),
      (concat(new.url, ' ', new.headers) ~ '\$\{(?!EVM_[A-Za-z0-9_]+\})|\$EVM_',
       'endpoint url or headers use a variable that is not of the form ${EVM_NAME}',
       'Only variables whose names start with EVM_ are read from the runner''s environment.'),
      (evm_private.endpoint_host(new.url) is null,
       'endpoint url has no valid host and port',
       'Write it like https://node.example:8545/path, and percent-encode any password.'),
      (jsonb_typeof(new.headers) <> 'object' or jsonb_path_exists(new.headers,
         'strict $.keyvalue() ? (@.value.type() != "string" || @.value like_regex "[^\\t -~]"
            || !(@.key like_regex "^[-A-Za-z0-9_.]+$"))', silent => true),
       'endpoint headers are not an object of header names and one-line ASCII strings',
       'Write them like {"Authorization": "Bearer ${EVM_TOKEN}"}.'),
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

  if new.name is null then
    select candidate.name into new.name
    from generate_series(1, (select count(*) + 1 from evm.endpoints)) as place
    cross join concat(evm_private.endpoint_host(new.url), '-' || nullif(place, 1))
      as candidate (name)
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
