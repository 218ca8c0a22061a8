import type * as prom from "prom-client";
import type { Context } from "../core/context";
import type { Next } from "../core/interceptor";
import { BoundedTable } from "./bounded-table";
import { errorType } from "./error-type";
import { Durations, registerHistogram } from "./histogram";

/** Whether this node sent the call or event, or runs its handler. */
export type Side = "caller" | "handler";

/** Distinct action or event names on each side. */
export const MAX_NAMES = 1000;

/** Distinct error types of one action or event. */
const MAX_ERROR_TYPES = 20;

/** Plain numbers, read at each scrape: prom-client would hash the labels at every call. */
interface Series {
  readonly labels: Record<string, string>;
  readonly errors: BoundedTable<{ count: number }>;
  readonly durations: Durations;
  total: number;
  inFlight: number;
}

/** The count, failures, duration and concurrency of calls, or of events. */
export class TrafficMeter {
  private readonly series: Record<Side, BoundedTable<Series>>;

  /** `rate` is the share of runs whose duration is measured. */
  constructor(
    { Counter, Gauge }: typeof prom,
    registry: prom.Registry,
    noun: "call" | "event",
    private readonly rate: number,
  ) {
    const label = noun === "call" ? "action" : "event";
    const table = (side: Side): BoundedTable<Series> =>
      new BoundedTable(MAX_NAMES, (name) => ({
        labels: { [label]: name, side },
        errors: new BoundedTable(MAX_ERROR_TYPES, () => ({ count: 0 })),
        durations: new Durations({ [label]: name, side }),
        total: 0,
        inFlight: 0,
      }));
    const { caller, handler } = (this.series = {
      caller: table("caller"),
      handler: table("handler"),
    });
    const all = (): Series[] => [...caller, ...handler].map(([, series]) => series);
    const shared = { labelNames: [label, "side"], registers: [registry] };

    new Counter({
      ...shared,
      name: `isomer_${noun}s_total`,
      help: `Number of ${noun}s begun.`,
      collect(): void {
        this.reset();
        for (const { labels, total } of all()) this.inc({ ...labels }, total);
      },
    });
    new Counter({
      ...shared,
      name: `isomer_${noun}_errors_total`,
      help: `Number of ${noun}s that failed.`,
      labelNames: [...shared.labelNames, "type"],
      collect(): void {
        this.reset();
        for (const { labels, errors } of all()) {
          for (const [type, { count }] of errors) this.inc({ ...labels, type }, count);
        }
      },
    });
    new Gauge({
      ...shared,
      name: `isomer_${noun}s_in_flight`,
      help: `Number of ${noun}s begun and not yet finished.`,
      collect(): void {
        for (const { labels, inFlight } of all()) this.set({ ...labels }, inFlight);
      },
    });
    registerHistogram(registry, `isomer_${noun}_duration_seconds`, `Duration of ${noun}s.`, () =>
      all().map(({ durations }) => durations),
    );
  }

  /** Runs the rest of a chain and records it under `name`. */
  measure(side: Side, name: string, ctx: Context, next: Next): Promise<unknown> {
    const series = this.series[side].get(name);
    const start = this.rate === 1 || Math.random() < this.rate ? performance.now() : undefined;
    series.total++;
    series.inFlight++;
    return next(ctx).then(
      (result) => {
        this.finish(series, start);
        return result;
      },
      (error: unknown) => {
        series.errors.get(errorType(error)).count++;
        this.finish(series, start);
        throw error;
      },
    );
  }

  private finish(series: Series, start: number | undefined): void {
    series.inFlight--;
    if (start === undefined) return;
    series.durations.add((performance.now() - start) / 1000);
  }
}
