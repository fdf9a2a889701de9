import type { Sql } from "../database/connect.ts";
import { escapeControls } from "../log.ts";

type Sample = Readonly<{
  name: string;
  type: string;
  help: string;
  labels: Record<string, string | number | null>;
  value: number;
}>;

const up: Omit<Sample, "value"> = {
  name: "pg_evm_database_up",
  type: "gauge",
  help: "Whether this runner could read the other metrics from the database.",
  labels: {},
};

export const databaseDown = formatMetrics([{ ...up, value: 0 }]);

/** The whole installation's metrics, in Prometheus's text format. */
export async function readMetrics(sql: Sql): Promise<string> {
  const samples = await sql<Sample[]>`
    select name, type, help, labels, value from evm_private.metrics() order by name, labels
  `;
  return formatMetrics([{ ...up, value: 1 }, ...samples]);
}

function formatMetrics(samples: readonly Sample[]): string {
  const lines = samples.flatMap(({ name, type, help, labels, value }, index) => {
    const pairs = Object.entries(labels).map(([label, text]) => {
      const escaped = escapeControls(String(text ?? ""), "\n").replace(/[\\"]/g, "\\$&");
      return `${label}="${escaped.replaceAll("\n", "\\n")}"`;
    });
    const line = `${name}${pairs.length > 0 ? `{${pairs.join(",")}}` : ""} ${value}`;
    if (samples[index - 1]?.name === name) return [line];
    return [`# HELP ${name} ${help}`, `# TYPE ${name} ${type}`, line];
  });
  return `${lines.join("\n")}\n`;
}
