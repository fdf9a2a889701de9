-- There are no anchors, sums or lookups yet, so these have nothing to keep up.
create or replace function evm_private.after_money_landed(chain_id bigint, blocks int8range, subscriptions text[])
returns void language sql as '';
create or replace function evm_private.roll_back_money(chain_id bigint, to_block bigint)
returns void language sql as '';
create or replace function evm_private.prune_money(chain_id bigint, before_block bigint)
returns void language sql as '';
create or replace function evm_private.balance_caveat(subscription text)
returns text language sql return null;
create or replace function evm_private.lookups_due(chain_id bigint)
returns boolean language sql return false;
