// Expressions, and how they are laid out: as `deno fmt` does, on one line if they fit.

const WIDTH = 80;

export type Code = string | Group;

/** Items between brackets, with commas. */
interface Group {
  open: string;
  items: Item[];
  close: string;
  /** The same code with a shorter `open`. */
  spread?: Group;
}

export interface Item {
  /** The name of a property. */
  key?: string;
  code: Code;
  comment?: string[];
}

export function call(name: string, ...args: Code[]): Group {
  return { open: `${name}(`, items: args.map((code) => ({ code })), close: ")" };
}

export function list(elements: Code[]): Code {
  return { open: "[", items: elements.map((code) => ({ code })), close: "]" };
}

export function object(items: Item[]): Code {
  return { open: "{", items, close: "}" };
}

/** A call whose other arguments stay next to the braces of an object. */
export function callWithObject(
  name: string,
  items: Item[],
  { first, last }: { first?: string; last?: string } = {},
): Code {
  const args = [first, object(items), last].filter((it) => it !== undefined);
  return {
    open: `${name}(${first ? `${first}, ` : ""}{`,
    items,
    close: `}${last ? `, ${last}` : ""})`,
    spread: call(name, ...args),
  };
}

export function literal(value: number | bigint | boolean | string | Uint8Array): Code {
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value === "string") return quote(value);
  if (value instanceof Uint8Array) return call("Uint8Array.of", ...Array.from(value, String));
  return Object.is(value, -0) ? "-0" : String(value);
}

/** The lines of some code, with the text before and after it. */
export function layOut(before: string, code: Code, after: string, indent = ""): string[] {
  const line = `${indent}${before}${flat(code)}${after}`;
  if (line.length <= WIDTH && !hasComment(code)) return [line];
  const inner = `${indent}  `;
  const fits = (text: string) => (indent + before + text).length <= WIDTH;
  if (typeof code === "string" || !fits(code.open)) {
    const spread = typeof code !== "string" && code.spread;
    if (spread && fits(spread.open)) return layOut(before, spread, after, indent);
    if (before !== "") return [indent + before.trimEnd(), ...layOut("", code, after, inner)];
    if (typeof code === "string") return [line];
  }
  return [
    indent + before + code.open,
    ...code.items.flatMap((item) => [
      ...docComment(item.comment ?? [], inner),
      ...layOut(label(item), item.code, ",", inner),
    ]),
    indent + code.close + after,
  ];
}

export function docComment(comment: string[], indent = ""): string[] {
  const lines = comment.map((line) => line.replaceAll("*/", "*\\/"));
  if (lines.length <= 1) return lines.map((line) => `${indent}/** ${line} */`);
  return ["/**", ...lines.map((line) => ` * ${line}`.trimEnd()), " */"].map((it) => indent + it);
}

function flat(code: Code): string {
  if (typeof code === "string") return code;
  const inside = code.items.map((item) => label(item) + flat(item.code)).join(", ");
  const space = inside !== "" && code.open.endsWith("{") ? " " : "";
  return code.open + space + inside + space + code.close;
}

function hasComment(code: Code): boolean {
  return typeof code !== "string" &&
    code.items.some((item) => item.comment?.length || hasComment(item.code));
}

function label({ key }: Item): string {
  if (key === undefined) return "";
  // Written plainly, it would set the object's prototype.
  return key === "__proto__" ? '["__proto__"]: ' : `${key}: `;
}

/** In the quotes that need fewer escapes. */
function quote(text: string): string {
  const json = JSON.stringify(text);
  if (text.split('"').length <= text.split("'").length) return json;
  const inside = json.slice(1, -1).replace(
    /\\.|'/g,
    (it) => ({ '\\"': '"', "'": "\\'" })[it] ?? it,
  );
  return `'${inside}'`;
}
