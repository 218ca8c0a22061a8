import { AsyncLocalStorage } from "node:async_hooks";
import type { Broker } from "../core/broker";
import { Context } from "../core/context";
import { MaxCallLevelError } from "../core/errors";
import type { ResolvedOptions } from "./options/options";

/** Makes a broker's contexts, and knows which one is running. */
export class Contexts {
  /** Holds the running handler's context, once an injected client needs it. */
  ambient: AsyncLocalStorage<Context | undefined> | undefined = undefined;
  private readonly ContextClass: new (broker: Broker) => Context;

  constructor(
    private readonly broker: Broker,
    private readonly options: Pick<ResolvedOptions, "ContextFactory" | "maxCallLevel" | "nodeID">,
  ) {
    this.ContextClass = options.ContextFactory ?? Context;
  }

  create(): Context {
    return new this.ContextClass(this.broker);
  }

  /** Throws if the call or event of this name is nested past `maxCallLevel`. */
  checkLevel(ctx: Context, name: string): void {
    const { maxCallLevel: level, nodeID } = this.options;
    if (level > 0 && ctx.level > level)
      throw new MaxCallLevelError({ action: name, nodeID, level });
  }

  /** Keeps track of the running handler's context from now on. */
  track(): AsyncLocalStorage<Context | undefined> {
    return (this.ambient ??= new AsyncLocalStorage());
  }

  /**
   * Runs `work` with `ctx` as what injected clients continue. With none, hooks and the timers that
   * they start do not take on the meta and deadline of a handler that happened to cause them.
   */
  within<T>(ctx: Context | undefined, work: () => T): T {
    return this.ambient === undefined ? work() : this.ambient.run(ctx, work);
  }
}
