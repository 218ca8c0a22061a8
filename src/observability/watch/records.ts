import type { Context } from "../../core/context";
import { messageOf } from "../../core/errors";
import type { Tappable } from "../../core/tap";
import { errorType } from "../error-type";
import type { FailureRecord, RunRecord, SpanRecord } from "./report";

/** For each period. */
const MAX_SPANS = 300;
const MAX_FAILURES = 20;
/** Calls in a period whose request ID is looked at. For a local call, that means making one. */
const MAX_LOOKS = 20_000;

/** Characters that are kept of a name or ID, of a message, and of a stack. */
const [MAX_NAME, MAX_MESSAGE, MAX_STACK] = [200, 1000, 4000];

/** A request whose ID begins so is traced whatever the rate. The console's own calls have it. */
const ALWAYS_TRACED = "console-";

/** FNV-1a. Its upper bits are the well-mixed ones. */
function hashOf(text: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return Math.imul(hash ^ (hash >>> 15), 0x85ebca6b) >>> 0;
}

const cut = (text: string): string => text.slice(0, MAX_NAME);

function describe({ definition, remoteID }: Tappable, ctx: Context, time: number): RunRecord {
  return {
    kind: "cron" in definition ? "schedule" : definition.kind,
    name: cut(ctx.eventName ?? definition.name),
    service: definition.service!.fullName,
    ...(remoteID !== undefined && { remoteID }),
    requestID: cut(String(ctx.requestID)),
    caller: ctx.caller && cut(ctx.caller),
    time,
  };
}

/** The spans and failures of the current period, up to their limits. */
export class Records {
  traceEvery = 1;
  private looks = MAX_LOOKS;
  private spans: SpanRecord[] = [];
  private failures: FailureRecord[] = [];

  constructor(private readonly nodeID: string) {}

  /** Whether this run gets a span. The request ID decides, so nothing need travel with a call. */
  isTraced(ctx: Context): boolean {
    if (this.looks === 0 && ctx.nodeID === this.nodeID) return false;
    const requestID = String(ctx.requestID);
    if (requestID.startsWith(ALWAYS_TRACED)) return true;
    if (this.looks === 0) return false;
    this.looks--;
    return hashOf(requestID) < 2 ** 32 / this.traceEvery;
  }

  /** Notes a run that has just ended, after `duration` milliseconds. */
  addSpan(handler: Tappable, ctx: Context, duration: number, error: string | null): void {
    if (this.spans.length >= MAX_SPANS) return void (this.looks = 0);
    this.spans.push({
      ...describe(handler, ctx, performance.timeOrigin + performance.now() - duration),
      id: cut(ctx.id),
      parentID: ctx.parentID && cut(ctx.parentID),
      duration,
      cached: ctx.cachedResult,
      error: error && cut(error),
    });
  }

  addFailure(handler: Tappable, ctx: Context, error: unknown): void {
    if (this.failures.length >= MAX_FAILURES) return;
    try {
      const { code, stack } = (error ?? {}) as { code?: unknown; stack?: unknown };
      this.failures.push({
        ...describe(handler, ctx, Date.now()),
        type: cut(errorType(error)),
        code: Number.isFinite(code) ? (code as number) : null,
        message: messageOf(error).slice(0, MAX_MESSAGE),
        stack: typeof stack === "string" ? stack.slice(0, MAX_STACK) : "",
      });
    } catch {
      // A getter of the error threw. The caller must still get its answer.
    }
  }

  /** Ends the period. */
  take(): { spans: SpanRecord[]; failures: FailureRecord[] } {
    this.looks = MAX_LOOKS;
    return { spans: this.spans.splice(0), failures: this.failures.splice(0) };
  }
}
