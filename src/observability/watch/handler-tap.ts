import type { Context } from "../../core/context";
import { isThenable } from "../../core/records";
import type { Tap, Tappable } from "../../core/tap";
import { errorType } from "../error-type";
import type { Records } from "./records";
import type { HandlerFigures } from "./report";

type Run = (ctx: Context) => unknown;
type Caller = HandlerFigures["callers"][number];

/** About this many runs are timed in a period. Each stands for those that were only counted. */
const SAMPLES = 100;
/** Calling services that are told apart. */
const MAX_CALLERS = 100;
/** Durations are rounded to a power of this. */
const STEP = 1.1;

function typeOf(error: unknown): string {
  try {
    return errorType(error);
  } catch {
    return "Error";
  }
}

/** Counts every run and failure of one handler, and times a sample of the runs. */
export class HandlerTap implements Tap {
  private readonly callers = new Map<string | null, Caller>();
  /** The last caller: most runs have the same one as the run before. */
  private last = this.callerOf(null);
  private readonly latencies = new Map<number, number>();
  private cached = 0;
  /** One run in `stride` is timed, and `untimed` are left until the next. */
  private stride = 1;
  private untimed = 0;
  private samples = 0;

  constructor(
    private readonly handler: Tappable,
    private readonly records: Records,
  ) {}

  around(run: Run): Run {
    const { kind, durable, cron } = this.handler.definition;
    if (kind === "event" && (durable || cron)) return (ctx) => this.runStored(run, ctx);
    return (ctx) => {
      this.count(ctx);
      const isTraced = this.records.isTraced(ctx);
      if (this.untimed-- > 0) return isTraced ? this.time(run, ctx, 0, true) : run(ctx);
      return this.time(run, ctx, this.nextWeight(), isTraced);
    };
  }

  failed(error: unknown, ctx: Context): void {
    this.callerOf(ctx.caller).errors++;
    this.records.addFailure(this.handler, ctx, error);
  }

  /** Ends the period. Undefined if nothing happened in it. */
  take(): HandlerFigures | undefined {
    const callers = [...this.callers.values()].filter(({ calls, errors }) => calls + errors > 0);
    const calls = callers.reduce((sum, each) => sum + each.calls, 0);
    this.stride = Math.max(1, Math.floor(calls / SAMPLES));
    this.untimed = Math.min(this.untimed, this.stride - 1);
    this.samples = 0;
    if (callers.length + this.latencies.size === 0) return undefined;
    const { definition, remoteID } = this.handler;
    const { kind, name, service } = definition;
    const latencies = [...this.latencies].map(([power, runs]): [number, number] => [
      Number((STEP ** power).toPrecision(3)),
      runs,
    ]);
    const { cached } = this;
    this.cached = 0;
    this.latencies.clear();
    this.callers.clear();
    this.last = this.callerOf(null);
    const figures = { kind, name, service: service!.fullName, callers, latencies, cached };
    return remoteID === undefined ? figures : { ...figures, remoteID };
  }

  private count({ caller }: Context): void {
    if (caller !== this.last.caller) this.last = this.callerOf(caller);
    this.last.calls++;
  }

  private callerOf(caller: string | null): Caller {
    const name = this.callers.size < MAX_CALLERS || this.callers.has(caller) ? caller : "(other)";
    let entry = this.callers.get(name);
    if (entry === undefined)
      this.callers.set(name, (entry = { caller: name, calls: 0, errors: 0 }));
    return entry;
  }

  /** How many runs the next timed one stands for. */
  private nextWeight(): number {
    // A burst must not be timed in full before the period ends.
    if (++this.samples % (2 * SAMPLES) === 0) this.stride *= 4;
    // At a fixed distance, the samples could keep step with a pattern in the calls.
    this.untimed = Math.floor(Math.random() * (2 * this.stride - 1));
    return this.stride;
  }

  private time(run: Run, ctx: Context, weight: number, isTraced: boolean): unknown {
    const end = this.begin(ctx, weight, isTraced);
    let result: unknown;
    try {
      result = run(ctx);
    } catch (error) {
      end(typeOf(error));
      throw error;
    }
    if (!isThenable(result)) {
      end(null);
      return result;
    }
    const outcome = Promise.resolve(result);
    outcome.then(
      () => end(null),
      (error: unknown) => end(typeOf(error)),
    );
    return outcome;
  }

  /** A durable handler or a schedule reports to the store, and its chain never fails. */
  private runStored(run: Run, ctx: Context): unknown {
    const { onOutcome } = ctx;
    // The plain copy of a durable event, which the chain drops.
    if (onOutcome === undefined) return run(ctx);
    this.count(ctx);
    const end = this.begin(ctx, 1, this.records.isTraced(ctx));
    ctx.onOutcome = (error) => {
      end(error ? typeOf(error) : null);
      if (error) this.failed(error, ctx);
      onOutcome(error);
    };
    return run(ctx);
  }

  /** Starts the clock, and returns what stops it. */
  private begin(ctx: Context, weight: number, isTraced: boolean): (error: string | null) => void {
    const start = performance.now();
    return (error) => {
      const duration = performance.now() - start;
      if (isTraced) this.records.addSpan(this.handler, ctx, duration, error);
      if (weight === 0) return;
      const power = Math.round(Math.log(Math.max(duration, 0.001)) / Math.log(STEP));
      this.latencies.set(power, (this.latencies.get(power) ?? 0) + weight);
      if (ctx.cachedResult) this.cached += weight;
    };
  }
}
