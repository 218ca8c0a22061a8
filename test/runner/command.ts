import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { cleanUpAfterEach, until } from "../support";

export const ROOT = resolve(__dirname, "../..");
export const CLI = join(ROOT, "dist/cli.js");

/** `TEST_NODE=/path/to/node` runs the command on another version of Node. */
export const NODE = process.env.TEST_NODE ?? process.execPath;

export const PROBES = ["--probe-port", "0", "--probe-host", "127.0.0.1"];

const PROMPT = "isomer $ ";

export type Files = Record<string, string | Buffer>;
export type Env = Record<string, string>;

/** The built command as a child process. */
export class Run {
  stdout = "";
  stderr = "";
  /** Resolves with the exit code once the output has ended, that of workers too. */
  readonly ended: Promise<number | null>;
  readonly child: ChildProcessWithoutNullStreams;

  constructor(cwd: string, args: string[], env: Env) {
    this.child = spawn(NODE, [CLI, ...args], { cwd, env: { PATH: process.env.PATH, ...env } });
    this.child.stdout.setEncoding("utf8").on("data", (text) => (this.stdout += text));
    this.child.stderr.setEncoding("utf8").on("data", (text) => (this.stderr += text));
    this.child.stdin.on("error", () => {});
    this.ended = new Promise((done) => this.child.on("close", done));
  }

  get output() {
    return this.stdout + this.stderr;
  }

  /** Waits for a condition, and shows the output if it never holds. */
  async until<T>(condition: () => T | Promise<T>) {
    try {
      return await until(condition, 25_000);
    } catch (cause) {
      throw new Error(`${(cause as Error).message}\n${this.output.slice(-3000)}`, { cause });
    }
  }

  /** Waits until the output has `count` matches, and returns each one's first group. */
  async prints(pattern: RegExp, count = 1) {
    const matches = () => [...this.output.matchAll(new RegExp(pattern, "gm"))];
    await this.until(() => matches().length >= count);
    return matches().map((match) => match[1]);
  }

  /** Types a line into the REPL, and returns what it printed before the next prompt. */
  async ask(line: string) {
    await this.until(() => this.stdout.includes(PROMPT));
    const start = this.stdout.length;
    this.child.stdin.write(`${line}\n`);
    await this.until(() => this.stdout.includes(PROMPT, start));
    return this.stdout.slice(start, this.stdout.indexOf(PROMPT, start)).trim();
  }

  /** Repeats a line until its answer contains `text`. */
  async answers(line: string, text: string) {
    await this.until(async () => (await this.ask(line)).includes(text));
  }

  /** Asks the port of `PROBES`. */
  async probe(path: string, init?: RequestInit) {
    const [port] = await this.prints(/Probes on port (\d+)/);
    const response = await fetch(`http://127.0.0.1:${port}${path}`, init);
    return { code: response.status, body: await response.text() };
  }

  stop(signal: NodeJS.Signals = "SIGTERM") {
    this.child.kill(signal);
    return this.ended;
  }
}

/** Returns `project(files)`, which makes a folder to run the command in. Both end with the test. */
export function useProjects() {
  const afterTest = cleanUpAfterEach();
  return (files: Files = {}) => {
    const folder = realpathSync(mkdtempSync(join(tmpdir(), "isomer-runner-")));
    afterTest(() => rmSync(folder, { recursive: true, force: true }));
    const write = (more: Files) => {
      for (const [name, content] of Object.entries(more)) {
        mkdirSync(dirname(join(folder, name)), { recursive: true });
        writeFileSync(join(folder, name), content);
      }
    };
    write(files);
    const start = (args: string[] = [], env: Env = {}) => {
      const run = new Run(folder, args, env);
      afterTest(() => run.stop("SIGKILL"));
      return run;
    };
    return {
      folder,
      write,
      start,
      afterTest,
      remove: (name: string) => rmSync(join(folder, name), { recursive: true }),
      /** Starts a node, and stops it again. Returns its options and its services' names. */
      async inspect(args: string[] = [], env: Env = {}) {
        const run = start(args, {
          NODE_OPTIONS: `--require ${join(__dirname, "spy.cjs")}`,
          ...env,
        });
        const code = await run.ended;
        const report = /^SPY (.*)$/m.exec(run.stdout)?.[1];
        if (code !== 0 || !report) throw new Error(`Exit code ${code}:\n${run.output}`);
        const { options, services } = JSON.parse(report) as { options: any; services: string[] };
        return { options, services, output: run.output.replace(/^SPY .*\n/m, "") };
      },
      /** Expects exit code 1 and one message, and returns that. */
      async refusal(args: string[] = [], env: Env = {}) {
        const run = start(args, env);
        expect(await run.ended).toBe(1);
        expect(run.stderr.match(/^isomer: /gm)).toHaveLength(1);
        expect(run.stderr).not.toMatch(/node:internal|\/dist\//);
        return run.stderr;
      },
    };
  };
}

/** A CommonJS file with a plain schema. */
export function schemaFile(name: string, fields = "") {
  return `module.exports = { name: "${name}", ${fields} };`;
}
