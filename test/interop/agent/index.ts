import { fork } from "node:child_process";
import { once } from "node:events";
import path from "node:path";
import * as isomer from "isomerjs";
import { recordingLogger, until } from "../../support";
import { RELEASED_FOLDER } from "../../support/released-build";

const { createAgent } = require("./agent.cjs");
const streams = require("./streams.cjs");

export const { sourceOf, digestOf } = streams;

/** What reading a whole source of this description gives. */
export const expectedOf = (source: object) => digestOf(sourceOf(source));

export type Library = "isomerjs" | "released" | "moleculer" | "moleculer-v14";

/** The methods of `agent.cjs`. */
export type Agent = Record<string, (...args: any[]) => Promise<any>> & { id: string };

export interface AgentOptions {
  nodeID: string;
  /** The name of its main service. Without it, the node only calls. */
  serves?: string;
  [option: string]: unknown;
}

function facade(own: object, invoke: (method: string, args: unknown[]) => Promise<unknown>) {
  return new Proxy(own, {
    get: (target, key: string) =>
      key in target || key === "then"
        ? Reflect.get(target, key)
        : (...args: unknown[]) => invoke(key, args),
  });
}

/** Starts an Isomer node in this process. */
export async function startLocal(options: AgentOptions) {
  const logger = recordingLogger();
  const { agent, broker } = createAgent(isomer, { logger, ...options });
  await agent.start();
  const own = { id: options.nodeID, broker, lines: logger.lines };
  return facade(own, async (method, args) => agent[method](...args)) as Agent & {
    broker: isomer.ServiceBroker;
    lines: string[];
  };
}

export type LocalAgent = Awaited<ReturnType<typeof startLocal>>;

/** Starts a child process that runs nodes of one library. */
export function startHost(library: Library, execArgv: string[] = []) {
  const source = library === "released" ? RELEASED_FOLDER : library;
  const child = fork(path.join(__dirname, "host.cjs"), [source], { execArgv });
  const exited = once(child, "exit");
  const waiting = new Map<number, { resolve(value: any): void; reject(error: Error): void }>();
  let count = 0;
  child.on("message", ({ id, result, error }: any) => {
    if (error) waiting.get(id)!.reject(Object.assign(new Error(), error));
    else waiting.get(id)!.resolve(result);
    waiting.delete(id);
  });
  void exited.then(() => waiting.forEach(({ reject }) => reject(new Error("The host ended."))));
  const ask = (key: number, method: string, args: unknown[]) =>
    new Promise((resolve, reject) => {
      waiting.set(++count, { resolve, reject });
      child.send({ id: count, key, method, args }, (error) => error && reject(error));
    });
  return {
    async start(options: AgentOptions) {
      const key = ++count;
      await ask(key, "create", [options]);
      await ask(key, "start", []);
      return facade({ id: options.nodeID }, (method, args) => ask(key, method, args)) as Agent;
    },
    /** Freezes the process: its connections stay open. */
    pause: () => void child.kill("SIGSTOP"),
    resume: () => void child.kill("SIGCONT"),
    /** Ends the process with SIGKILL. */
    async kill() {
      child.kill("SIGKILL");
      await exited;
    },
    /** Closes the channel to the process, and gives its exit code once it has ended by itself. */
    async letGo() {
      child.send("let go");
      return (await exited)[0];
    },
  };
}

export type Host = ReturnType<typeof startHost>;

/** Waits until `viewer` knows exactly these nodes to run a service. */
export function sees(viewer: Agent, service: string, nodes: { id: string }[], timeout?: number) {
  const wanted = nodes.map(({ id }) => id).sort();
  return until(async () => String(await viewer.nodesWith(service)) === String(wanted), timeout);
}

/** Waits for a note with this field, and gives the field's value. */
export async function noted(agent: Agent, field: string) {
  const note = await until(async () =>
    (await agent.state()).notes.find((each: any) => field in each),
  );
  return note[field];
}

/** Waits until the agent's handlers hold this many calls. */
export function holds(agent: Agent, count = 1) {
  return until(async () => (await agent.state()).held === count);
}
