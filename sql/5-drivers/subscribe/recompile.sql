-- Matchers and decoders hold SQL that names private functions, which an upgrade may have changed.
select evm_private.define_matcher(subscription, is_upgrade => true)
from evm.subscriptions as subscription;
