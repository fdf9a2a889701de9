-- Up Migration

-- Finds the other spellings of a watchlist's name. The expression is evm_private.watchlist_key's.
-- A list whose name is plain has no entry here.
create index watchlist_addresses_by_key
on evm.watchlist_addresses (
  lower(btrim(watchlist, E' \t\r\n\u00A0\u200B\u200E\u200F\uFEFF') collate "C"), watchlist)
where watchlist <> lower(btrim(watchlist, E' \t\r\n\u00A0\u200B\u200E\u200F\uFEFF') collate "C");
