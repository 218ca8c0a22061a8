import { readFileSync, statSync } from "node:fs";

/** Whether a file, or a link to one, is at `path`. */
export function isFile(path: string): boolean {
  return kindOf(path) === "file";
}

/** What is at `path`, following links. A pipe or device counts as a file. */
export function kindOf(path: string): "file" | "folder" | undefined {
  try {
    return statSync(path).isDirectory() ? "folder" : "file";
  } catch {
    return undefined;
  }
}

function encodingOf([first, second, third, fourth]: Buffer): string {
  if ((first === 0 && second === 0) || (third === 0 && fourth === 0))
    throw new Error("It is UTF-32 or not text. Save it as UTF-8.");
  // Without a byte-order mark, the zero half of the first character gives UTF-16 away.
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  return (first === 0xfe && second === 0xff) || first === 0 ? "utf-16be" : "utf-8";
}

/**
 * Reads UTF-8 or UTF-16, with or without a byte-order mark, and ends every line with `\n`. Bytes of
 * another encoding become U+FFFD; see {@link refuseUndecoded}.
 */
export function readText(path: string): string {
  const bytes = readFileSync(path);
  return new TextDecoder(encodingOf(bytes))
    .decode(bytes)
    .replace(/^\uFEFF+/, "")
    .replace(/\r\n?/g, "\n");
}

/** The number of the line that holds the character at `index`, from 1. */
export function lineAt(text: string, index: number): number {
  return text.slice(0, index).split("\n").length;
}

/** Throws if `text` was saved in a code page, as guessing which would change its values. */
export function refuseUndecoded(text: string): void {
  const index = text.indexOf("\uFFFD");
  if (index >= 0) throw new Error(`Line ${lineAt(text, index)} is not UTF-8. Save it as UTF-8.`);
}
