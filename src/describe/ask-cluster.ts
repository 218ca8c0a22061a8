import { setTimeout as sleep } from "node:timers/promises";
import type { Contracts, ServiceBroker } from "../index";
import { RunnerError } from "../runner";

/** Milliseconds in which no further service may appear, before the cluster counts as known. */
const QUIET_TIME = 500;

function refusal(cause: unknown): never {
  const reason = cause instanceof Error ? cause.message : String(cause);
  throw new RunnerError(
    `A node did not give its schemas (${reason}). If an interceptor guards your actions, let '$node.schemas' pass it, or add the credentials with the config's callInterceptors.`,
    { cause },
  );
}

/** Joins the cluster, waits for its nodes, describes them and leaves. `timeout` is in milliseconds. */
export async function askCluster(broker: ServiceBroker, timeout: number): Promise<Contracts> {
  if (!broker.options.transporter) {
    throw new RunnerError(
      "There is nothing to describe. Name service files, as in 'isomer describe services', or set TRANSPORTER to reach a cluster.",
    );
  }
  const deadline = performance.now() + timeout;
  const count = (): number =>
    broker.registry.getServiceList({ skipInternal: true, onlyAvailable: true }).length;
  try {
    await Promise.race([broker.start(), sleep(timeout, undefined, { ref: false })]);
    if (!broker.started) {
      throw new RunnerError(
        `The transporter did not connect within ${timeout / 1000} s. Check that its server runs, or raise --timeout.`,
      );
    }
    let before: number;
    do {
      before = count();
      await sleep(QUIET_TIME);
    } while ((before === 0 || count() !== before) && performance.now() < deadline);
    if (count() > 0) return await broker.describe().catch(refusal);
    throw new RunnerError(
      `No service was found within ${timeout / 1000} s. Check that NAMESPACE and SERIALIZER are the cluster's, and add PROTOCOL=4 for Moleculer 0.14.`,
    );
  } finally {
    await broker.stop();
  }
}
