import type { Logger } from "../../index";
import { type Check, connectCheck, type Finding, requestCheck } from "./program-checks";

/** Checks in a row that must fail before a program counts as down. */
const FAILURES = 3;
/** After a failure, this many checks come four times as often: to confirm, and to see a restart. */
const QUICK_CHECKS = 40;

interface Program {
  readonly label: string;
  readonly check: Check;
  failures: number;
  /** On the `performance.now()` clock; undefined while it is up. */
  downSince: number | undefined;
  /** Calls off the check that is awaited, or under way. */
  callOff: () => void;
}

/** What to watch: a server that handlers are on, or a service's own health check. */
export interface Watched {
  readonly url: URL;
  readonly isHealthCheck: boolean;
}

const keyOf = ({ url, isHealthCheck }: Watched): string => (isHealthCheck ? url.href : url.origin);

/** Knows which of the programs behind the registered services are up. */
export class Programs {
  /** Hears that a program has gone down, or has come back. */
  onChange: () => void = () => undefined;
  private readonly all = new Map<string, Program>();
  private isClosed = false;

  /** With an `interval` of 0 nothing is checked, and every program counts as up. */
  constructor(
    private readonly interval: number,
    private readonly logger: Logger,
  ) {}

  /** Since when it is down; undefined if it is not. `-Infinity` if it has never been seen up. */
  downSince(watched: Watched): number | undefined {
    return this.all.get(keyOf(watched))?.downSince;
  }

  /** Watches a program that has just been heard from, and so counts as up. */
  trust(watched: Watched): void {
    const program = this.add(watched);
    if (program !== undefined) this.record(program, "up");
  }

  /** Watches a program that may be long gone. Resolves after one check, which decides alone. */
  async examine(watched: Watched): Promise<void> {
    const program = this.all.has(keyOf(watched)) ? undefined : this.add(watched);
    if (program === undefined) return;
    const finding = await new Promise<Finding>((resolve) => {
      const callOff = program.check(resolve);
      program.callOff = (): void => {
        callOff();
        resolve("unknown");
      };
    });
    if (this.all.get(keyOf(watched)) !== program) return;
    if (typeof finding === "object") {
      Object.assign(program, { failures: FAILURES, downSince: -Infinity });
      this.warn(program, finding.reason);
    }
    this.record(program, finding);
  }

  /** A request to this server has failed, so it is checked without waiting for its turn. */
  suspect(origin: string): void {
    const program = this.all.get(origin);
    if (program?.failures !== 0) return;
    program.failures = 1;
    this.schedule(program);
  }

  /** Stops watching all but these. */
  keepOnly(watched: readonly Watched[]): void {
    const kept = new Set(watched.map(keyOf));
    for (const [key, program] of this.all) {
      if (kept.has(key)) continue;
      program.callOff();
      this.all.delete(key);
    }
  }

  close(): void {
    this.isClosed = true;
    this.keepOnly([]);
  }

  private add(watched: Watched): Program | undefined {
    if (this.interval === 0 || this.isClosed) return undefined;
    const { url, isHealthCheck } = watched;
    const program = this.all.get(keyOf(watched)) ?? {
      label: isHealthCheck ? url.origin + url.pathname : url.origin,
      check: isHealthCheck ? requestCheck(url) : connectCheck(url),
      failures: 0,
      downSince: undefined,
      callOff: (): void => undefined,
    };
    this.all.set(keyOf(watched), program);
    return program;
  }

  private record(program: Program, finding: Finding): void {
    const wasDown = program.downSince !== undefined;
    if (finding === "up") {
      Object.assign(program, { failures: 0, downSince: undefined });
      if (wasDown) this.logger.info(`The program at ${program.label} is back.`);
    } else if (finding !== "unknown" && ++program.failures >= FAILURES && !wasDown) {
      program.downSince = performance.now();
      this.warn(program, finding.reason);
    }
    this.schedule(program);
    if (wasDown !== (program.downSince !== undefined)) this.onChange();
  }

  private warn({ label }: Program, reason: string): void {
    this.logger.warn(
      `The program at ${label} is down (${reason}). Its handlers are withdrawn until it is back.`,
    );
  }

  private schedule(program: Program): void {
    const isQuick = program.failures > 0 && program.failures < QUICK_CHECKS;
    const check = (): void => {
      program.callOff = program.check((finding) => this.record(program, finding));
    };
    program.callOff();
    const timer = setTimeout(check, isQuick ? this.interval / 4 : this.interval);
    program.callOff = (): void => clearTimeout(timer);
  }
}
