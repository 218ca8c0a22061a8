import { toList } from "../../core/records";
import { MoleculerServerError } from "../common/errors";
import type { Broker } from "../common/forward";
import type { ServiceReferences } from "../common/schema";

/** What `waitForServices` resolves with. */
export interface ServiceStatuses {
  services: string[];
  statuses: { name: string; available: boolean }[];
}

/** For each reference, the full names of which one must be available. */
function alternativesOf(broker: Broker, references: ServiceReferences): string[][] {
  const lists = toList(references).map((reference) => {
    if (typeof reference === "string") return reference ? [reference] : [];
    if (!reference?.name) return [];
    const { name, version } = reference;
    return [version].flat().map((each) => broker.ServiceFactory.getVersionedFullName(name, each));
  });
  const distinct = new Map(lists.map((names) => [names.join(" "), names]));
  return [...distinct.values()].filter((names) => names.length > 0);
}

/** The waits for services of one broker. */
export class Dependencies {
  /** For each wait, what has it look again soon, or never. */
  private readonly waits = new Set<(again: boolean) => void>();

  constructor(private readonly broker: Broker) {}

  /** Resolves as soon as the services are there. It gives up at the first `interval` past `timeout`. */
  waitFor(
    references: ServiceReferences,
    timeout: number,
    interval: number,
    logger: Broker["logger"],
  ): Promise<ServiceStatuses> {
    const { broker, waits } = this;
    const wanted = alternativesOf(broker, references);
    const services = wanted.flat();
    const has = (name: string): boolean => broker.registry.hasService(name);
    const step = Math.max(Number(interval), 1);
    const deadline = timeout > 0 ? Date.now() + Math.ceil(timeout / step) * step : Infinity;
    return new broker.Promise((resolve, reject) => {
      let timer: NodeJS.Timeout | undefined;
      const wake = (again: boolean): void => {
        clearTimeout(timer);
        if (again) timer = setTimeout(look, 0);
      };
      const look = (): void => {
        const missing = wanted.filter((names) => !names.some(has));
        const left = deadline - Date.now();
        if (missing.length > 0 && left > 0) {
          if (!waits.has(wake)) {
            logger.info(`Waiting for ${missing.map((names) => names.join(" or ")).join(", ")}.`);
          }
          waits.add(wake);
          timer = setTimeout(look, Math.min(step, left));
          return;
        }
        waits.delete(wake);
        const found = {
          services,
          statuses: services.map((name) => ({ name, available: has(name) })),
        };
        if (missing.length === 0) return resolve(found);
        const message = "Services waiting is timed out.";
        reject(new MoleculerServerError(message, 500, "WAITFOR_SERVICES", found));
      };
      look();
    });
  }

  /** The registry has changed. */
  changed(): void {
    for (const wake of this.waits) wake(true);
  }

  /** Ends the waits' timers. They never settle, as a start that is not awaited must not reject. */
  abandon(): void {
    for (const wake of this.waits) wake(false);
    this.waits.clear();
  }
}
