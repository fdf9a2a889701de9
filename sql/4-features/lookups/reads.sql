create or replace function evm_private.prepare_read()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  -- A '0x…' literal reaches a bytea column as the bytes of its characters.
  if length(new.address) <> 20 then
    new.address := case
      when length(new.address) >= 40 or substr(new.address, 1, 2) = '0x'
        then evm.address(evm_private.lossy_text(new.address))
      else evm.address(new.address)
    end;
  end if;
  new.input := evm_private.encode_call(new.signature, new.arguments);

  if tg_op = 'UPDATE' then
    new.success := null;
    new.result := null;
    new.output := null;
    new.error := null;
    new.read_at := null;
    new.attempts := 0;
    new.due_at := now();
  end if;
  perform evm_private.wake_runners();
  return new;
end;
$$;

comment on function evm_private.prepare_read is
  'Encodes the call of a new or edited row of evm.reads. An edit also clears its answer.';

create or replace trigger prepare_read
before insert on evm.reads
for each row execute function evm_private.prepare_read();

-- Storing an answer fills in a NULL block_number, and is no edit.
create or replace trigger prepare_edited_read
before update on evm.reads
for each row
when (
  (old.chain_id, old.address, old.signature, old.arguments)
    is distinct from (new.chain_id, new.address, new.signature, new.arguments)
  or (old.block_number is distinct from new.block_number
    and old.read_at is not distinct from new.read_at)
)
execute function evm_private.prepare_read();

create or replace function evm_private.reads_changed()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  if evm_private.locked_chains() = '{}' and exists (
    select from changed join evm_private.chain_state as state using (chain_id)
    where changed.due_at is not null or changed.block_number > state.finalized_block
  ) then
    perform evm_private.limit_transaction();
  end if;
  return null;
end;
$$;

comment on function evm_private.reads_changed is
  'Limits a user''s transaction that holds reads for which lookups or a reorg may have to wait.';

create or replace trigger reads_updated
after update on evm.reads
referencing old table as changed
for each statement execute function evm_private.reads_changed();

create or replace trigger reads_deleted
after delete on evm.reads
referencing old table as changed
for each statement execute function evm_private.reads_changed();

create or replace function evm_private.plan_reads(chain_id bigint, head_block bigint)
returns jsonb
language sql stable
set search_path = pg_catalog, pg_temp
as $$
  select jsonb_agg(
    evm_private.contract_call(address, input, coalesce(block_number, head_block))
      || jsonb_build_object('id', id, 'address', address, 'input', input)
  )
  from (
    select * from evm.reads as read
    where read.chain_id = $1 and read.due_at <= now()
      and coalesce(read.block_number <= head_block, true)
    order by read.due_at
    limit evm_private.lookups_per_batch()
  ) as due;
$$;

comment on function evm_private.plan_reads is
  'The lookups for the next rows of evm.reads that are due. NULL if none is.';

create or replace function evm_private.store_reads(chain_id bigint, answered jsonb)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  update evm.reads as read
  set block_number = case when is_answered then answer.block_number else read.block_number end,
      success = case when is_answered then not answer.reverted end,
      output = case when is_answered then answer.output end,
      (result, error) = (
        select decoded.result, decoded.problem
        from evm_private.decode_output(read.signature, answer.output) as decoded
        where answer.failure is null
        union all
        select null, case
          when answer.reverted and answer.output <> '' then evm_private.revert_reason(answer.output)
          else answer.problem
        end
        where answer.failure is not null
      ),
      read_at = case when is_answered then now() end,
      attempts = read.attempts + (not is_answered)::integer,
      due_at = case when not is_answered then evm_private.next_try(read.attempts) end
  from evm_private.answers(answered) as answer,
       lateral (select answer.failure is null or answer.reverted) as outcome (is_answered)
  where read.id = (answer.lookup -> 'id')::bigint
    -- The row may have been edited while the node was asked.
    and (read.chain_id, read.address, read.input)
      = ($1, answer.address, (answer.lookup ->> 'input')::bytea)
    and coalesce(read.block_number = answer.block_number, true);
$$;

comment on function evm_private.store_reads is
  'Stores what the calls of evm.reads returned or reverted with. Any other failure is tried again '
  'later. A row that was edited meanwhile is left alone.';
