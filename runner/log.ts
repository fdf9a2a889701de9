import process from "node:process";

export type Level = "info" | "warn" | "error";
export type Fields = Record<string, string | number | bigint | undefined>;
export type Log = (level: Level, message: string, fields?: Fields) => void;

export type LogOptions = Readonly<{ json?: boolean; write?: (line: string) => void }>;

/** What drives a terminal, ends a line, or turns the direction of the text around. */
const controls = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** Writes one line an event, on stderr unless `write` says otherwise. */
export function createLog(options: LogOptions = {}): Log {
  const { json = false, write = (line) => process.stderr.write(line) } = options;
  const format = json ? formatJson : formatText;
  return (level, message, fields = {}) => {
    write(`${format(new Date().toISOString(), level, message, fields)}\n`);
  };
}

/** Providers' errors and chain data must not break a line or drive the terminal. */
export function oneLine(text: string): string {
  return text.replace(controls, "\n").replace(/\n+ */g, " ").trim();
}

/** Writes each control character, but for those in `kept`, as JSON would: `\u001b`. */
export function escapeControls(text: string, kept = ""): string {
  return text.replace(controls, (char) =>
    kept.includes(char) ? char : `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

function formatText(time: string, level: Level, message: string, fields: Fields): string {
  const pairs = Object.entries(fields)
    .filter(([, value]) => value !== undefined)
    .map(([key, value]) => {
      const text = oneLine(String(value));
      return `${key}=${/^[^\s"=]+$/.test(text) ? text : JSON.stringify(text)}`;
    });
  return [time, level.padEnd(5), oneLine(message), ...pairs].join(" ");
}

function formatJson(time: string, level: Level, message: string, fields: Fields): string {
  const event = { time, level, message };
  // Spread twice, so that these three come first and no field replaces them.
  const json = JSON.stringify({ ...event, ...fields, ...event }, (_key, value: unknown) => {
    if (typeof value !== "bigint") return value;
    return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
  });
  return escapeControls(json);
}
