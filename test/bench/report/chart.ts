import type { Run } from "../measure/run.ts";
import { seconds, toolTitles } from "./format.ts";
import type { Results } from "./results.ts";

const [width, margin, barStart, barSpace, lineHeight] = [720, 20, 84, 550, 22];
const colours = { "pg-evm": "#2563eb", envio: "#94a3b8", ponder: "#94a3b8", floor: "#d8dee6" };

const text = (x: number, y: number, content: string, attributes = ""): string =>
  `<text x="${x}" y="${y}"${attributes}>${content.replace(/[<&]/g, (mark) => `&#${mark.charCodeAt(0)};`)}</text>`;

function bar(run: Run, longest: number, y: number): string[] {
  const length = Math.max(1, Math.round((barSpace * run.wall) / longest));
  return [
    text(margin, y, toolTitles[run.tool]),
    `<rect x="${barStart}" y="${y - 13}" width="${length}" height="17" rx="2" fill="${colours[run.tool]}"/>`,
    text(barStart + length + 8, y, seconds(run.wall)),
  ];
}

/** An SVG with a group of bars for each workload in which tools raced, each on its own scale. */
export function renderChart({ runs }: Results, caption: string): string {
  const races = new Map<string, Run[]>();
  for (const { label, run } of runs) {
    // A live run lasts as long as blocks are mined, so its time says nothing.
    if (!run.latencies) races.set(label, [...(races.get(label) ?? []), run]);
  }

  const shapes: string[] = [];
  let y = margin - 10;
  for (const [label, entrants] of races) {
    if (entrants.length < 2) continue;
    y += lineHeight;
    shapes.push(text(margin, y, label, ' font-weight="600"'));
    const longest = Math.max(...entrants.map(({ wall }) => wall));
    for (const run of entrants.sort((a, b) => a.wall - b.wall)) {
      y += lineHeight;
      shapes.push(...bar(run, longest, y));
    }
    y += 12;
  }
  y += lineHeight;

  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${y + margin}" role="img" font-family="system-ui, sans-serif" font-size="13" fill="#1e293b">`,
    "<title>Time to index each workload. Shorter is better.</title>",
    '<rect width="100%" height="100%" rx="6" fill="#ffffff"/>',
    ...shapes,
    text(margin, y, `Shorter is better. ${caption}`, ' font-size="11" fill="#64748b"'),
    "</svg>\n",
  ].join("\n");
}
