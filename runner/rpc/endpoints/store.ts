import { jsonb, type Sql } from "../../database/connect.ts";
import type { Endpoint, EndpointRow, Report, Services } from "./endpoint.ts";

type Usage = { chain_id: string; endpoint: string; method: string; calls: number; errors: number };

/** The endpoints' side of the database. */
export type Store = Pick<Services, "count" | "reserve"> &
  Readonly<{
    /** Saves usage and reports, and reads the rows. What it fails to save is kept for next time. */
    exchange(endpoints: readonly Endpoint[], savesUsage?: boolean): Promise<EndpointRow[]>;
  }>;

export function createStore(sql: Sql): Store {
  const usage = new Map<string, Usage>();

  function add(used: Usage): void {
    const key = `${used.chain_id} ${used.method} ${used.endpoint}`;
    const { calls = 0, errors = 0 } = usage.get(key) ?? {};
    usage.set(key, { ...used, calls: calls + used.calls, errors: errors + used.errors });
  }

  async function save(endpoints: readonly Endpoint[], savesUsage: boolean): Promise<void> {
    const used = [...usage.values()];
    const taken = endpoints
      .filter(({ report }) => Object.keys(report).length > 0)
      .map((endpoint) => ({ endpoint, report: endpoint.report }));
    if ((used.length === 0 || !savesUsage) && taken.length === 0) return;
    usage.clear();
    for (const { endpoint } of taken) endpoint.report = {};

    const reports = taken.map(({ endpoint: { row }, report }) => {
      return { endpoint_id: row.endpoint_id, generation: row.generation, ...report };
    });
    let saved: number[] = [];
    try {
      const [row] = await sql<{ saved: number[] }[]>`
        select to_jsonb(evm_private.report_endpoints(
          ${jsonb(sql, reports)}, ${jsonb(sql, used)}
        )) as saved
      `;
      saved = row?.saved ?? [];
    } catch (error) {
      used.forEach(add);
      throw error;
    } finally {
      for (const { endpoint, report } of taken) {
        if (!saved.includes(endpoint.row.endpoint_id)) {
          endpoint.report = merge(report, endpoint.report);
        }
      }
    }
  }

  return {
    count({ chain_id, name }, method, what) {
      add({ chain_id, endpoint: name, method, calls: 0, errors: 0, [what]: 1 });
    },
    async reserve(endpointId, milliseconds) {
      const [row] = await sql<{ wait: number }[]>`
        select evm_private.reserve_slot(${endpointId}, ${milliseconds}) as wait
      `;
      return row?.wait ?? 0;
    },
    async exchange(endpoints, savesUsage = true) {
      await save(endpoints, savesUsage);
      const [row] = await sql<{ rows: EndpointRow[] }[]>`
        select evm_private.enabled_endpoints() as rows
      `;
      return row?.rows ?? [];
    },
  };
}

function merge(older: Report, newer: Report): Report {
  return {
    ...older,
    ...newer,
    limits: { ...older.limits, ...newer.limits },
    unsupported: { ...older.unsupported, ...newer.unsupported },
  };
}
