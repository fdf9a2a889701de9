-- The presets fill in the columns that an earlier release did not have.
update evm.chains set family = evm_private.family_of_release(chain_id) where family is null;

-- An earlier release did not note the columns that its undo logs name.
select evm_private.follow_columns(handler) from evm.handlers as handler;

-- Matchers and decoders hold SQL that names private functions, which an upgrade may have changed.
select evm_private.define_matcher(subscription, is_upgrade => true)
from evm.subscriptions as subscription;
