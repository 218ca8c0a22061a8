import { setTimeout as sleep } from "node:timers/promises";
import type { Middleware } from "../../index";

/** Milliseconds that calls are held at most; the service's own start may be waiting for one. */
const MAX_HOLD = 10_000;

/** Holds this node's calls to a service while one version has gone and the next is not yet there. */
export class CallGate {
  /** By full name: resolves when the calls may go on. */
  private readonly closed = new Map<string, Promise<unknown>>();

  /** For the broker's options. */
  readonly middleware: Middleware = {
    call: (next) => (action, params, options) => {
      for (const [name, opened] of this.closed) {
        // The service's running calls still reach its own actions, and have to finish first.
        if (String(action).startsWith(`${name}.`) && options?.parentCtx?.service?.fullName !== name)
          return opened.then(() => next(action, params, options));
      }
      return next(action, params, options);
    },
  };

  /** Holds the calls to the services of these full names until the returned function is called. */
  close(names: readonly string[]): () => void {
    const done = new AbortController();
    const opened = sleep(MAX_HOLD, undefined, { signal: done.signal }).catch(() => {});
    const own = names.filter((name) => !this.closed.has(name));
    for (const name of own) this.closed.set(name, opened);
    return () => {
      for (const name of own) if (this.closed.get(name) === opened) this.closed.delete(name);
      done.abort();
    };
  }
}
