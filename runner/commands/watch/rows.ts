export type Row = Readonly<{ line: number; cells: readonly string[] }>;

const delimiters = [",", ";", "|", "\t"];
const addressInText = /(?<![\da-z])(?:[0\\]?x)?[\da-f]{40}(?![\da-z])/gi;

export function holdsAddress(text: string): boolean {
  return text.search(addressInText) >= 0;
}

/** What stands beside the first addresses. Titles, names and decimal commas do not mislead that. */
export function findDelimiter(text: string): string {
  const votes = new Map(delimiters.map((delimiter) => [delimiter, 0]));
  let sampled = 0;
  for (const { 0: address, index } of text.matchAll(addressInText)) {
    const before = text.slice(Math.max(index - 80, 0), index);
    const after = text.slice(index + address.length, index + address.length + 80);
    const left = /[^\w\n]*$/.exec(before)?.[0] ?? "";
    const right = /^[^\w\n]*/.exec(after)?.[0] ?? "";
    for (const gap of [[...left].reverse(), [...right]]) {
      // Beside another delimiter, a tab is padding.
      const found = gap.filter((char) => votes.has(char));
      const nearest = found.find((char) => char !== "\t") ?? found[0];
      if (nearest) votes.set(nearest, (votes.get(nearest) ?? 0) + 1);
    }
    if (++sampled === 200) break;
  }
  // Tabs that never stand between two texts are indentation.
  if (!/\S[^\S\t\n]*\t[^\S\n]*\S/.test(text)) votes.set("\t", 0);
  const most = Math.max(...votes.values());
  return delimiters.find((delimiter) => votes.get(delimiter) === most) ?? ",";
}

/** The rows that are not blank, with tidy cells. A quote that is never closed is plain text. */
export function* readRows(text: string, delimiter: string): Generator<Row> {
  const padding = `[^\\S\\n${delimiter}]*`;
  const quoted = `${padding}"([^"]*(?:""[^"]*)*)"${padding}(?![^\\n${delimiter}])`;
  const cell = new RegExp(`${quoted}|[^\\n${delimiter}]*`, "y");

  for (let at = 0, line = 1; at < text.length; ) {
    const first = line;
    const cells: string[] = [];
    do {
      cell.lastIndex = at;
      const [whole = "", inner] = cell.exec(text) ?? [];
      at += whole.length + 1;
      if (inner?.includes("\n")) line += inner.split("\n").length - 1;
      cells.push(tidy(inner?.replaceAll('""', '"') ?? whole));
    } while (text[at - 1] === delimiter);
    line++;
    // Rules, as under the header of a printed table, are blank too.
    if (cells.some((text) => /[^-+=:]/.test(text))) yield { line: first, cells };
  }
}

const edge = /[\s\p{Cf}\p{Cc}'"`‘’“”]/u;

/** Drops spaces, invisible marks, and what keeps a spreadsheet from reading a number: ' and ="". */
function tidy(cell: string): string {
  let start = cell.startsWith('="') ? 2 : 0;
  let end = cell.length;
  while (start < end && edge.test(cell.charAt(start))) start++;
  while (start < end && edge.test(cell.charAt(end - 1))) end--;
  return cell.slice(start, end);
}
