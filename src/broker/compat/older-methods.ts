import type { Broker } from "../../core/broker";
import type { EventTarget } from "../../core/context";
import type { Logger } from "../../core/logger";
import type { Registry } from "../../registry/registry";
import { findEndpoint } from "./endpoint-handle";

/** The members of a broker that exist for programs and add-ons written for Moleculer. */
export abstract class OlderMethods {
  abstract readonly logger: Logger;
  /** The native `Promise`. */
  readonly Promise: PromiseConstructor = Promise;
  /** @internal */
  protected abstract readonly catalog: Registry;

  abstract broadcastLocal(event: string, payload?: unknown, target?: EventTarget): Promise<void>;

  /** Older spelling of `broadcastLocal`. */
  emitLocal(event: string, payload?: unknown, target?: EventTarget): Promise<void> {
    return this.broadcastLocal(event, payload, target);
  }

  /** Moleculer's name for what has `on`, `once` and `off`: the broker itself. */
  get localBus(): Pick<Broker, "on" | "once" | "off"> {
    return this as unknown as Broker;
  }

  /** @internal For moleculer-web. */
  findNextActionEndpoint(action: string): unknown {
    return findEndpoint(this.catalog, action);
  }

  /** @internal For moleculer-web. Unlike Moleculer's, it leaves the process running. */
  fatal(...args: unknown[]): void {
    this.logger.fatal(...args);
  }
}
