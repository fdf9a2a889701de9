create or replace function evm_private.require_chain(chain_id bigint)
returns void
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
begin
  if not exists (select from evm.chains as chain where chain.chain_id = require_chain.chain_id) then
    raise exception
      using
        message = coalesce('chain ' || chain_id || ' is not in evm.chains', 'chain_id is missing'),
        errcode = 'foreign_key_violation',
        detail = (
          select coalesce(
            'evm.chains has '
              || string_agg(chain.chain_id::text, ', ' order by chain.chain_id) || '.',
            'evm.chains is empty.')
          from evm.chains as chain),
        hint = coalesce(
          'Check the id, or add it: insert into evm.chains (chain_id) values (' || chain_id || ');',
          'Give the id of the chain as chain_id, such as 1 for Ethereum.');
  end if;
end;
$$;

create or replace function evm_private.check_chain()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  new.verify := evm_private.keyword(new.verify);
  new.balance_source := evm_private.keyword(new.balance_source);

  perform evm_private.refuse(rule.message, rule.hint)
  from (
    values
      (new.chain_id is null or new.chain_id < 1,
       format('chain_id is %s', coalesce(new.chain_id::text, 'NULL')),
       'Give the number that the node reports for eth_chainId, such as 1 for Ethereum.'),
      (new.chain_id <> old.chain_id,
       format('the id of chain %s cannot be changed', old.chain_id),
       'Insert the other chain, move endpoints and subscriptions to it, and delete this one.'),
      (new.confirmations < 0, format('confirmations is %s', new.confirmations),
       'Give the number of blocks to stay behind the head, from 0 up.'),
      (new.finality_depth < 0, format('finality_depth is %s', new.finality_depth),
       'Give a number of blocks from 0 up, or NULL to go by the node''s finalized tag.'),
      (new.safe_depth < 0, format('safe_depth is %s', new.safe_depth),
       'Give a number of blocks from 0 up, or NULL for the preset.'),
      (new.poll_interval < '10 milliseconds', format('poll_interval is %s', new.poll_interval),
       'Give 10 milliseconds or more, or NULL for the preset.'),
      (new.balance_sample_size is null or new.balance_sample_size not between 0 and 500,
       format('balance_sample_size is %s', coalesce(new.balance_sample_size::text, 'NULL')),
       'Give up to 500 balances, or 0 to turn the checks off. evm.reconcile checks them all.'),
      (new.balance_sample_interval is null or new.balance_sample_interval <= '0',
       format('balance_sample_interval is %s', coalesce(new.balance_sample_interval::text, 'NULL')),
       'Give a time such as 10 minutes. To turn the checks off, set balance_sample_size to 0.'),
      (new.verify not in ('links', 'roots', 'trust'), format('unknown verify %L', new.verify),
       'Use links; roots to recompute hashes too; or trust to follow the head by ranges.'),
      (new.balance_source not in ('rules', 'state_diffs'),
       format('unknown balance_source %L', new.balance_source),
       'Use rules or state_diffs, or NULL for the preset.'),
      (new.family not in (select name from evm_private.families),
       format('there is no family %L', new.family),
       (select format('Use one of %s, or NULL for the preset.', string_agg(name, ', '))
        from evm_private.families))
  ) as rule (broken, message, hint)
  where rule.broken;
  return new;
end;
$$;

create or replace trigger check_chain
before insert or update on evm.chains
for each row execute function evm_private.check_chain();
