import type { Program } from "../program.ts";

/** Starts a runner that serves its routes until the test ends, and gives their URL. */
export async function serveMonitor(program: Program) {
  const [url] = await program.start("run", "--port", "0").waitFor(/http:\/\/127\.0\.0\.1:\d+/);
  return url;
}

/** The routes that the answer to an unknown path suggests. */
export async function suggestedRoutes(url: string): Promise<string[]> {
  return (await (await fetch(`${url}/unknown`)).text()).match(/\/[\w/-]+/g) ?? [];
}

export function routeFacts(url: string, routes: string[]): Promise<string[]> {
  return Promise.all(
    routes.map(async (route) => {
      const { status, headers } = await fetch(url + route);
      return `${route} answers ${status} in ${headers.get("content-type")}`;
    }),
  );
}

/** Each metric's type and labels. A metric is served only while it has a sample. */
export async function metricFacts(url: string): Promise<string[]> {
  const text = await (await fetch(`${url}/metrics`)).text();
  const types = [...text.matchAll(/^# TYPE (\w+) (\w+)/gm)].map(
    ([, name, type]) => `${name} is a ${type}`,
  );
  const labels = [...text.matchAll(/^(\w+)\{(.*)\}/gm)].flatMap(([, name, pairs]) =>
    [...pairs.matchAll(/(\w+)="(?:[^"\\]|\\.)*"/g)].map(
      ([, label]) => `${name} has label ${label}`,
    ),
  );
  return [...new Set([...types, ...labels])];
}
