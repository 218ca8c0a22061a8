import { MoleculerServerError } from "../core/errors";
import type { Lifetime } from "../core/lifetime";
import { fullNameOf, show } from "../core/names";
import { toList } from "../core/records";
import type { ServiceReference } from "../core/schema";
import type { Registry } from "./registry";

/** What `waitForServices` resolves with. */
export interface ServiceStatuses {
  services: string[];
  statuses: { name: string; available: boolean }[];
}

/** For each reference, the full names of which one must be available. */
export function namesOf(
  references: ServiceReference | readonly ServiceReference[] | undefined,
): string[][] {
  return toList(references).map((reference) => {
    if (typeof reference === "string") return [reference];
    if (typeof reference?.name !== "string") {
      throw new TypeError(
        `A service is named by a string or { name, version }, not ${show(reference)}.`,
      );
    }
    const versions = toList(reference.version);
    if (versions.length === 0) return [reference.name];
    return versions.map((version) => fullNameOf(reference.name, version));
  });
}

/** Waits for the registry to reach a state, woken by its changes. */
export class RegistryWaits {
  private readonly cancellers = new Set<(reason: Error) => void>();

  constructor(private readonly registry: Registry) {}

  /**
   * Resolves true once `condition` holds, or false after `timeout` milliseconds (0: no limit).
   * Rejects if `lifetime` aborts.
   */
  until(condition: () => boolean, timeout: number, lifetime?: Lifetime): Promise<boolean> {
    if (condition()) return Promise.resolve(true);
    if (lifetime?.reason !== undefined) return Promise.reject(lifetime.reason);
    return new Promise((resolve, reject) => {
      const settle = (outcome: boolean | Error): void => {
        clearTimeout(timer);
        unwatch();
        lifetime?.offAbort(settle);
        this.cancellers.delete(settle);
        if (typeof outcome === "boolean") resolve(outcome);
        else reject(outcome);
      };
      const timer = timeout > 0 ? setTimeout(() => settle(false), timeout) : undefined;
      const unwatch = this.registry.watch(() => condition() && settle(true));
      lifetime?.onAbort(settle);
      this.cancellers.add(settle);
    });
  }

  /** Waits until one name of each list is available. */
  async forServices(
    wanted: string[][],
    timeout: number,
    lifetime?: Lifetime,
  ): Promise<ServiceStatuses> {
    const ready = await this.until(() => this.missing(wanted).length === 0, timeout, lifetime);
    const services = wanted.flat();
    const statuses = services.map((name) => ({ name, available: this.registry.hasService(name) }));
    if (ready) return { services, statuses };
    throw new MoleculerServerError(
      `Gave up after ${timeout} ms of waiting for ${this.missing(wanted).join(", ")}. Check the names and versions, and that their nodes are running.`,
      500,
      "WAITFOR_SERVICES",
      { services, statuses },
    );
  }

  /** The wanted services that are not available, in words. */
  missing(wanted: string[][]): string[] {
    return wanted
      .filter((names) => !names.some((name) => this.registry.hasService(name)))
      .map((names) => names.map((name) => `'${name}'`).join(" or "));
  }

  /** Rejects every wait. */
  cancelAll(reason: Error): void {
    for (const cancel of this.cancellers) cancel(reason);
  }
}
