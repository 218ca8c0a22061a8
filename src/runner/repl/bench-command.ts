import { createHistogram } from "node:perf_hooks";
import { setImmediate as nextTurn } from "node:timers/promises";
import { RunnerError } from "../runner-error";
import { MESSAGE_SYNTAX, readMessage } from "./message";
import type { ReplCommand } from "./repl-command";

const MAX_CONCURRENCY = 10_000;

/** Milliseconds between turns of the event loop; local calls alone would starve Ctrl-C and heartbeats. */
const TURN = 20;

function positive(flag: string, value: unknown, max = Infinity): number {
  if (typeof value === "number" && value > 0 && value <= max) return value;
  const bound = max === Infinity ? "" : ` and up to ${max}`;
  throw new RunnerError(`--${flag} must be a number above 0${bound}.`);
}

/** Measures an action's rate and latency. */
export const BENCH_COMMAND: ReplCommand = {
  command: `bench <action> ${MESSAGE_SYNTAX}`,
  description: "Measure an action's rate and latency",
  options: [
    { option: "--num <calls>", description: "Stop after this many calls" },
    { option: "--time <seconds>", description: "Stop after this long (default: 5, without --num)" },
    { option: "--concurrency <calls>", description: "Calls in flight at once (default: 1)" },
    { option: "--nodeID <node>", description: "Call this node only" },
  ],
  types: { string: ["nodeID"] },
  async action(broker, args, { table, signal }) {
    const { num, time = num ? Infinity : 5, concurrency = 1, nodeID, ...flags } = args.options;
    const { params, options } = readMessage(args, flags);
    const limit = positive("num", num ?? Infinity);
    const lanes = Math.ceil(positive("concurrency", concurrency, MAX_CONCURRENCY));
    const start = performance.now();
    const end = start + positive("time", time) * 1000;
    const latency = createHistogram();
    const errors = { count: 0, last: undefined as unknown };
    let sent = 0;

    const lane = async (): Promise<void> => {
      for (let turn = start; sent < limit && !signal.aborted;) {
        const before = performance.now();
        if (before >= end) return;
        sent++;
        try {
          await broker.call(args.action as string, params, {
            nodeID: nodeID as string,
            ...options,
          });
        } catch (error) {
          errors.count++;
          errors.last = error;
        }
        const after = performance.now();
        latency.record(Math.max(1, Math.round((after - before) * 1e6)));
        if (after - turn > TURN) turn = await nextTurn().then(() => performance.now());
      }
    };
    await Promise.all(Array.from({ length: lanes }, lane));

    const rate = Math.round((sent * 1000) / (performance.now() - start));
    const times = [latency.mean, latency.percentile(50), latency.percentile(99), latency.max];
    console.log(
      table([
        ["Calls", "Errors", "Calls/s", "Mean", "p50", "p99", "Max"],
        [sent, errors.count, rate, ...times.map((ns) => `${(ns / 1e6).toFixed(3)} ms`)],
      ]),
    );
    if (errors.count > 0) throw errors.last;
  },
};
