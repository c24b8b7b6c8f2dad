// The text of the headers, for their comments. clang attaches none to a macro, and gives a comment
// that follows its declaration, as in zlib.h, to the next one.

import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import type { Cursor } from "../clang/ast.ts";

interface Comment {
  start: number;
  end: number;
}

interface Source {
  /** One character for each byte, since clang counts bytes. */
  text: string;
  comments: Comment[];
}

/** Literals are matched only to be passed over. Line comments with nothing between them are one. */
const COMMENT_OR_LITERAL =
  /\/\*[^]*?\*\/|(?<=^[ \t]*)\/\/.*(?:\r?\n[ \t]*\/\/.*)*|\/\/.*|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'/gm;

const sources = new Map<string, Source>();

/** A cursor's own text, and the character after it. */
export function textOf(cursor: Cursor): string {
  const [start, end] = cursor.extent;
  return sourceOf(start.file).text.slice(start.offset, end.offset + 1);
}

/** The lines of the comments that belong to a declaration, without their markers. */
export function commentOf(cursor: Cursor): string[] {
  const [start, end] = cursor.extent;
  if (start.file === "" || start.file !== end.file) return [];
  const source = sourceOf(start.file);
  const found = [above(source, start.offset), after(source, end.offset)];
  return paragraphs(...found.map((it) => it ? strip(source.text.slice(it.start, it.end)) : []));
}

/** The lines of several comments, with an empty one between each two. */
export function paragraphs(...comments: string[][]): string[] {
  return comments.filter(({ length }) => length > 0).flatMap((lines) => ["", ...lines]).slice(1);
}

function sourceOf(file: string): Source {
  if (!sources.has(file)) {
    const text = readFileSync(file, "latin1");
    const comments = [...text.matchAll(COMMENT_OR_LITERAL)].filter(([it]) => it.startsWith("/"))
      .map(({ 0: it, index }) => ({ start: index, end: index + it.length }));
    sources.set(file, { text, comments });
  }
  return sources.get(file)!;
}

function above({ text, comments }: Source, offset: number): Comment | undefined {
  const comment = comments.findLast(({ end }) => end <= offset);
  if (!comment || !startsLine(text, comment) || isFootnote(text, comment)) return undefined;
  // Words such as `#define` or `typedef` may come before the cursor, on its line.
  const gap = text.slice(comment.end, offset);
  return /^([ \t\r]*\n){0,2}[^\n;{},]*$/.test(gap) ? comment : undefined;
}

function after({ text, comments }: Source, offset: number): Comment | undefined {
  const comment = comments.find(({ start }) => start >= offset);
  if (!comment) return undefined;
  const gap = text.slice(offset, comment.start);
  if (/^[ \t;,]*$/.test(gap)) return comment;
  return /^[^\n;]*;[ \t\r]*\n[ \t]*$/.test(gap) && isFootnote(text, comment) ? comment : undefined;
}

function startsLine(text: string, { start }: Comment): boolean {
  return text.slice(text.lastIndexOf("\n", start) + 1, start).trim() === "";
}

/** Whether a comment is directly under other text, with an empty line under itself. */
function isFootnote(text: string, { start, end }: Comment): boolean {
  return /\S[ \t\r]*\n[ \t]*$/.test(text.slice(Math.max(0, start - 200), start)) &&
    /^[ \t\r]*\n[ \t\r]*\n/.test(text.slice(end, end + 200));
}

function strip(comment: string): string[] {
  const text = Buffer.from(comment, "latin1").toString().replaceAll("\t", "  ");
  const body = text.startsWith("//")
    ? text.replace(/^ *\/\/+!?<?/gm, "")
    : text.slice(2, -2).replace(/^\**!?<?|\*+$/g, "").replace(/(?<=\n) *\*+(?=\s|$)/g, "");
  const [first, ...rest] = body.split(/\r\n?|[\n\u2028\u2029]/).map((line) => line.trimEnd());
  const indent = Math.min(...rest.filter(Boolean).map((line) => line.search(/\S/)));
  const joined = [first.trim(), ...rest.map((line) => line.slice(indent))].join("\n");
  const trimmed = joined.replace(/^\n+|\n+$|(?<=\n\n)\n+/g, "");
  return trimmed === "" ? [] : trimmed.split("\n");
}
