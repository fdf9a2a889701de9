import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { readSources } from "../runner/install/sources.ts";
import { projectRoot } from "./support/requirements.ts";

/** The private functions and views that the runner may use. Logic belongs behind them. */
const runnerCalls = `
  abi_of_events meant_watchlist
  add_endpoint begin_upgrade discredit discredit_index drop_jobs enabled_endpoints end_look
  export_query fail_delivery fail_handler fail_job fail_look finish_import finish_job follow
  handlers_due host_keys idle_verdict import_chain_files import_segment import_target land
  land_mempool leave lock_definitions make_partition metrics next_delivery next_index_step
  open_staging plan_export plan_job plan_lookups plan_mempool plan_search record_installation
  report_endpoints report_mempool require_chain reserve_slot resolve_times restore_configuration
  schedule schedule_feeds segment_demands step_handler step_rollup store_lookups store_search sweep_chain tick
  tidy_mempool troubles users_objects write_feed
`;

const { definitions, preflight, opening } = readSources();
const folders = [...new Set(definitions.map((file) => path.posix.dirname(file.path)))];
const place = (file) => folders.indexOf(path.posix.dirname(file));

const definedIn = new Map(
  definitions.flatMap(({ path, text }) =>
    [...text.matchAll(/^create or replace (?:function|procedure|view) (\S+?)[\s(]/gm)].map(
      ([, name]) => [name, path],
    ),
  ),
);

function filesUnder(folder, ending) {
  return fs
    .readdirSync(path.join(projectRoot, folder), { recursive: true })
    .filter((file) => file.endsWith(ending))
    .map((file) => path.posix.join(folder, ...file.split(path.sep)));
}

/** A string may be generated SQL, so private names count there. Public ones are advice to users. */
function namesIn(sql) {
  const code = sql.replace(/^comment on [\s\S]*?';$/gm, "").replace(/('[^']*')|--.*/g, "$1");
  return [
    ...(code.match(/\bevm_private\.\w+/g) ?? []),
    ...(code.replace(/'[^']*'/g, "").match(/\bevm\.\w+/g) ?? []),
  ];
}

test("every file of sql/ is loaded, once", () => {
  const loaded = [preflight, opening, ...definitions].map((file) => file.path);
  expect(loaded.sort()).toEqual(filesUnder("sql", ".sql").sort());
});

test("layers are loaded in the order of their names, and each folder in one piece", () => {
  const layers = folders.map((folder) => folder.split("/")[1]);
  expect(layers).toEqual(layers.toSorted());
  const places = definitions.map((file) => place(file.path));
  expect(places).toEqual(places.toSorted((a, b) => a - b));
});

test("no file names what a later folder defines", () => {
  const uses = definitions.flatMap((file) =>
    namesIn(file.text)
      .filter((name) => definedIn.has(name))
      .map((name) => ({ file: file.path, name, definedIn: definedIn.get(name) })),
  );
  expect(uses.length).toBeGreaterThan(definedIn.size);
  expect(uses.filter((use) => place(use.definedIn) > place(use.file))).toEqual([]);
});

test("the runner uses a listed set of private definitions", () => {
  const used = filesUnder("runner", ".ts")
    .map((file) => fs.readFileSync(path.join(projectRoot, file), "utf8"))
    .map((source) => source.replace(/\/\*[\s\S]*?\*\/|^\s*\/\/.*/gm, ""))
    .flatMap((code) => code.match(/\bevm_private\.\w+/g) ?? [])
    .filter((name) => definedIn.has(name))
    .map((name) => name.split(".")[1]);
  expect([...new Set(used)].sort()).toEqual(runnerCalls.trim().split(/\s+/).sort());
});
