import type { Lifetime } from "../../core/lifetime";
import { namesOf, type RegistryWaits } from "../../registry/registry-waits";
import type { LocalService } from "../local-service";

/** Milliseconds before the first log line about missing dependencies, and between later ones. */
const FIRST_REMINDER = 2000;
const NEXT_REMINDER = 30_000;

/** Resolves once the services that `service` depends on are available, and logs a long wait. */
export async function awaitDependencies(
  { schema, settings, logger, fullName, broker }: LocalService,
  waits: RegistryWaits,
  lifetime: Lifetime,
): Promise<void> {
  const wanted = namesOf(schema.dependencies);
  if (waits.missing(wanted).length === 0) return;
  const remind = (): void => {
    logger.warn(`Service '${fullName}' is waiting for ${waits.missing(wanted).join(", ")}.`);
    timer = setTimeout(remind, NEXT_REMINDER);
  };
  let timer = setTimeout(remind, FIRST_REMINDER);
  try {
    const own = settings.$dependencyTimeout;
    const timeout = typeof own === "number" ? own : broker.options.dependencyTimeout;
    await waits.forServices(wanted, timeout, lifetime);
  } finally {
    clearTimeout(timer);
  }
}
