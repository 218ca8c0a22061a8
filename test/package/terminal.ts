import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { until } from "../support";
import { usersEnvironment } from "./projects";

const PROMPT = "isomer $ ";

/** A shell command that keeps running, as in a terminal of its own. */
export class Terminal {
  output = "";
  readonly ended: Promise<number | null>;
  private readonly child: ChildProcessWithoutNullStreams;
  private isOpen = true;

  constructor(cwd: string, command: string, more: Record<string, string> = {}) {
    const env = { ...usersEnvironment(), ISOMER_REPL_HISTORY: "", ...more };
    this.child = spawn("sh", ["-c", command], { cwd, env, detached: true });
    for (const stream of [this.child.stdout, this.child.stderr])
      stream.setEncoding("utf8").on("data", (text) => (this.output += text));
    this.child.stdin.on("error", () => {});
    this.ended = new Promise((done) => this.child.on("close", done));
    void this.ended.then(() => (this.isOpen = false));
  }

  /** Waits for a condition, and shows the output if it never holds. */
  async until<T>(condition: () => T | Promise<T>) {
    try {
      return await until(condition, 120_000);
    } catch (cause) {
      throw new Error(this.output.slice(-3000), { cause });
    }
  }

  /** Waits until `text` is printed after the offset `from`. */
  async prints(text: string, from = 0) {
    await this.until(() => !this.isOpen || this.output.includes(text, from));
    expect(this.output.slice(from)).toContain(text);
  }

  /** Types a line at the REPL's prompt. Gives the answer. */
  async ask(line: string) {
    await this.prints(PROMPT);
    const from = this.output.length;
    this.child.stdin.write(`${line}\n`);
    await this.until(() => !this.isOpen || this.output.includes(PROMPT, from));
    return this.output.slice(from);
  }

  /** Signals the command and what it has started, as a terminal does. */
  async stop(signal: NodeJS.Signals = "SIGKILL") {
    try {
      if (this.isOpen) process.kill(-this.child.pid!, signal);
    } catch {
      // It has just ended.
    }
    return this.ended;
  }
}
