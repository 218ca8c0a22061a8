import type { Context, Interceptor } from "../index";

/** A call that a test broker made, from the test or from a handler. */
export interface RecordedCall {
  action: string;
  params: unknown;
  meta: Record<string, unknown>;
  headers: Record<string, unknown>;
}

/** An event that a test broker sent. */
export interface RecordedEvent {
  name: string;
  payload: unknown;
  type: "emit" | "broadcast" | "broadcastLocal";
  /** Undefined if the event was for every group. */
  groups: readonly string[] | undefined;
  meta: Record<string, unknown>;
  headers: Record<string, unknown>;
}

/** Entries kept in each list; older ones give way. */
const MAX_RECORDS = 10_000;

/** Adds an entry to one of a test broker's lists. */
export function append<T>(list: T[], entry: T): void {
  if (list.push(entry) > MAX_RECORDS) list.shift();
}

/** Notes the calls and events that a broker sends. */
export class Recorder implements Interceptor {
  readonly calls: RecordedCall[] = [];
  readonly events: RecordedEvent[] = [];
  /** Calls and events ever sent, whatever became of the lists. */
  count = 0;

  intercept(ctx: Context, next: (ctx: Context) => Promise<unknown>): Promise<unknown> {
    const values = { meta: { ...ctx.meta }, headers: { ...ctx.headers } };
    this.count++;
    if (ctx.action !== undefined) {
      append(this.calls, { action: ctx.action.name, params: ctx.params, ...values });
    } else {
      const { eventName, params: payload, eventType, eventGroups: groups } = ctx;
      append(this.events, { name: eventName!, payload, type: eventType!, groups, ...values });
    }
    return next(ctx);
  }
}
