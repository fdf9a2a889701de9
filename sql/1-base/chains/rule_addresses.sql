-- Addresses in rules are checked when they are written, so that no landing can fail on one.
create or replace function evm_private.normalize_rule_addresses()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  case tg_table_name
    when 'chains' then
      new.wrappers := array(
        select distinct evm.hex(evm.address(wrapper))
        from unnest(new.wrappers) as wrapper
        where wrapper is not null
        order by 1
      );
    when 'fee_recipients', 'fee_eras' then
      new.fee := evm_private.keyword(new.fee);
      perform evm_private.refuse(
        format('unknown fee %L', new.fee),
        'Use priority_fee, base_fee, blob_fee, l1_fee or operator_fee.')
      where new.fee not in ('priority_fee', 'base_fee', 'blob_fee', 'l1_fee', 'operator_fee');
      new.recipient := evm.hex(evm.address(new.recipient));
    when 'irregular_transfers' then
      new.from_address := evm.hex(evm.address(new.from_address));
      new.to_address := evm.hex(evm.address(new.to_address));
  end case;
  return new;
end;
$$;

-- Triggers fire in the order of their names, so this one follows apply_presets.
create or replace trigger normalize_addresses
before insert or update of wrappers on evm.chains
for each row execute function evm_private.normalize_rule_addresses();

create or replace trigger normalize_addresses
before insert or update on evm.fee_recipients
for each row execute function evm_private.normalize_rule_addresses();

create or replace trigger normalize_addresses
before insert or update on evm.irregular_transfers
for each row execute function evm_private.normalize_rule_addresses();

create or replace trigger normalize_addresses
before insert or update on evm.fee_eras
for each row execute function evm_private.normalize_rule_addresses();
