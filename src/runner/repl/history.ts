import { readFileSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";

/** Lines that are kept. */
export const HISTORY_SIZE = 500;

const historyFile = (): string =>
  process.env.ISOMER_REPL_HISTORY ?? join(homedir(), ".isomer_repl_history");

/** Earlier sessions' lines, the latest first. */
export function readHistory(): string[] {
  try {
    return readFileSync(historyFile(), "utf8").split("\n").filter(Boolean).slice(0, HISTORY_SIZE);
  } catch {
    return [];
  }
}

/** Saves the lines for their owner alone, as they may hold tokens. */
export function writeHistory(lines: readonly string[]): void {
  try {
    writeFileSync(historyFile(), lines.join("\n"), { mode: 0o600 });
  } catch {
    // Turned off, or a read-only home: the session still has its own history.
  }
}
