import type { RefusalKind } from "./refusal.ts";

/** How nodes say that a contract failed. */
export const reverts =
  /revert|out of gas|invalid (opcode|jump|instruction|fe ?opcode)|bad (instruction|jump)|stack (under|over)flow|vm (execution )?(error|exception)|evm error|write protection/;

/**
 * Codes mean different things at different providers, so the lower-cased wording decides.
 * The first match wins: a kind appears twice where some of its phrases are weaker than others'.
 */
export const wordings: readonly (readonly [RefusalKind, readonly RegExp[]])[] = [
  ["skipped_height", [/null round|(height|slot|epoch|round) .{0,20}skipped|skipped (height|slot)/]],
  [
    "rate_limited",
    [
      /rate.?limit|(request|call) rate|rate exceeded|throttl|throughput|slow down|too frequent/,
      /\b[rq]ps\b|(per |\/ ?)(sec(ond)?|min(ute)?|hour|day|month)\b|(daily|monthly|hourly)\b/,
      /\b(credits?|compute units?|cus?|capacity|usage)\b.{0,30}(exceed|exhaust|limit|spent|used up)/,
      /(out of|insufficient|not enough|exceeded .{0,20}) (credits|capacity|cu\b|compute)/,
      /^(?!.*batch).*too many (requests|calls|concurrent|connections)/,
    ],
  ],
  [
    "batch_too_large",
    [
      /batch.{0,60}(too |limit|exceed|max|more than|not (allowed|supported)|unsupported|disabled)/,
      /(too |limit|exceed|max|more than|not support|unsupported|at most|up to).{0,60}batch/,
    ],
  ],
  [
    "filter_too_large",
    [
      /(too many|exceed\w*|max\w*|more than|at most|up to|limited to)( [\w,]+){0,4} (addresses|topics)/,
      /(address(es)?|topics?)( \w+){0,2} (limit|exceed|too (long|large|many))/,
    ],
  ],
  [
    "too_many_results",
    [
      /(more than|too many|exceed\w*|max\w*|over|at most|limited to|limit of|cap of)( (?!blocks?\b|range)[\w,]+){0,3} (results|logs|events|records|entries)\b/,
      /\b(logs?|results?|events?)( (?!blocks?\b|range)\w+){0,3} (exceed|limit\b|too (large|big|many))(?!.{0,24}(block|range))/,
      /log response size/,
    ],
  ],
  [
    "response_too_large",
    [
      /(response|reply|message)( \w+){0,4} (too (large|big)|exceed|(larger|bigger|greater) than|limit)/,
      /(exceed\w*|max\w*)( \w+){0,2} (response|reply) (size|body)/,
    ],
  ],
  ["transient", [/time.?out|timed out|deadline|temporar|took too long/]],
  [
    "pruned_history",
    [
      /prun(ed|ing)|missing trie node|archiv(e|al)|historical (state|data|block)|data before/,
      /(history|\bstate) .{0,80}(unavailable|not available|expired|discarded)|no state|no longer (available|stored|kept)/,
      /(base|lowest|earliest|oldest)( available)? (height|block)|distance to target block/,
      /too (old|far (back|in the past))|older than|(last|latest|recent) [\d,]+ blocks|lookbacks? of/,
    ],
  ],
  [
    "not_yet_available",
    [
      /(beyond|after|ahead of|above|(greater|higher|newer|larger) than|exceeds?)( the)?( \w+)? (head|latest|last accepted|current|tip)\b(?! (plan|tier|limit))/,
      /in the future|future (block|epoch)|unfinalized|still syncing|indexing (is )?in progress/,
      /not (yet|been) (?!implemented|supported|enabled)/,
    ],
  ],
  [
    "range_too_large",
    [
      /(range|span|window|interval|\bblocks|distance|gap between).{0,50}(too (large|wide|big|long|broad|high)|exceed|limit|max|(bigger|larger|greater|wider|more|less|smaller) than|(over|only) \d|at most)/,
      /(exceed|limit|max|too many|too (large|wide)|up to|at most|more than|narrow|reduce|smaller).{0,50}(range|span|window|blocks|distance)/,
    ],
  ],
  ["rate_limited", [/quota/]],
  [
    "bad_request",
    [
      /invalid block range params|invalid argument \d|invalid syntax|cannot unmarshal|not allowed with/,
      /not traceable|tracer.{0,30}(not (found|supported|defined|allowed)|unsupported)|(unsupported|unknown|invalid) tracer/,
      /\bfilter .{0,40}(not found|not exist|expired)/,
      /(specify|provide|requires?|must (have|include)) (an? |at least one )?(contract )?address|address(es)? (is |are )?required/,
    ],
  ],
  [
    "method_unsupported",
    [
      /(method|namespace|module|procedure|subscription|notifications|tracing|\b(eth|debug|trace|txpool)_\w+)(?!.*(block|header) .{0,70}not found).{0,60}(not (found|exist|available|supported|allowed|whitelisted|enabled|permitted|included)|unsupported|unavailable|disabled|blocked|restricted|only available|requires? (a )?paid)/,
      /(unsupported|unknown|invalid|no such|disallowed|not support\w*)( \w+)? method/,
      /not (yet )?implemented|forwarding not configured/,
    ],
  ],
  [
    "not_yet_available",
    [
      /(block|header|transaction|receipts?|height|resource).{0,80}(not found|not exist|out ?of ?range|not available)/,
      /unknown block|(not|n't) find (block|header)|no block|invalid block (range|height)/,
    ],
  ],
  [
    "auth",
    [
      /unauthori[sz]ed|authenticat|forbidden|access denied|not (on|in) .{0,12}(white|allow).?list/,
      /(invalid|missing|expired|disabled|unknown|bad|wrong|revoked) (api.?|access |auth )?(key|token|project|credentials|jwt)/,
      /(api.?key|token|project id|jwt).{0,40}(invalid|not valid|missing|required|expired|disabled|revoked|not found)/,
    ],
  ],
  ["transient", [/no backend|unhealthy|unavailable|overloaded|bad gateway|try again|busy/]],
];
