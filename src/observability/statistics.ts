import type { Context } from "../core/context";
import type { Definition } from "../core/definitions";
import type { Interceptor, Next } from "../core/interceptor";
import { BoundedTable } from "./bounded-table";
import { type RequestStatistics, RequestTally } from "./request-tally";

/** What `$node.stats` returns. */
export interface StatisticsSnapshot {
  requests: { total: RequestStatistics; actions: Record<string, RequestStatistics> };
}

const MAX_ACTIONS = 1000;

function codeOf(error: unknown): string {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === "number" || typeof code === "string" ? String(code) : "500";
}

/** Counts and times the calls that this node's actions serve, in bounded memory and with no timer. */
export class Statistics implements Interceptor {
  private readonly total = new RequestTally(performance.now());
  private readonly actions = new BoundedTable(
    MAX_ACTIONS,
    () => new RequestTally(performance.now()),
  );

  appliesTo(definition: Definition): boolean {
    return definition.kind === "action";
  }

  intercept(ctx: Context, next: Next): Promise<unknown> {
    const { name } = ctx.action!;
    const start = performance.now();
    return next(ctx).then(
      (result) => {
        this.record(name, start, undefined);
        return result;
      },
      (error: unknown) => {
        this.record(name, start, codeOf(error));
        throw error;
      },
    );
  }

  /** The figures as of now. */
  snapshot(): StatisticsSnapshot {
    const now = performance.now();
    const actions = [...this.actions].map(([name, tally]) => [name, tally.snapshot(now)] as const);
    return { requests: { total: this.total.snapshot(now), actions: Object.fromEntries(actions) } };
  }

  private record(action: string, start: number, errorCode: string | undefined): void {
    const end = performance.now();
    this.total.add(start, end, errorCode);
    this.actions.get(action).add(start, end, errorCode);
  }
}
