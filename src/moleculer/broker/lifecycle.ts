import type { AnyService, Broker } from "../common/forward";
import { humanize } from "../common/helpers";
import { tellDiscoverer } from "../registry/discovery";
import { followProcess, unfollowProcess } from "./process-events";

const REVERSE = { reverse: true };

/** Logs a failure that nobody awaits, and raises `$broker.error`. */
export function reportFailure(broker: Broker, message: string, type: string, error: unknown): void {
  broker.logger.error(message, error);
  void broker.broadcastLocal("$broker.error", { error, module: "broker", type });
}

/** Connects, then starts all services side by side. */
export async function start(broker: Broker): Promise<void> {
  const { options, engine } = broker;
  const began = Date.now();
  if (options.skipProcessEventRegistration === false) followProcess(broker);
  broker.stopping = broker.registry.isWithdrawn = false;
  await broker.metrics.ready();
  await broker.callMiddlewareHook("starting", [broker]);
  try {
    // Classes and schemas may depend on each other, so neither kind can go first.
    const engineStarted = engine.start();
    await Promise.race([engineStarted, broker.classes.starting()]);
    const discovered = tellDiscoverer(broker, "discoverAllNodes");
    const starts = broker.services.map((service) => service._start());
    broker.servicesStarting = true;
    await Promise.all([engineStarted, discovered, ...starts]);
    await engine.link?.announced();
    await tellDiscoverer(broker, "sendLocalNodeInfo");
  } catch (error) {
    // As under Moleculer, a start that `stop()` overtakes does not fail: it may not be awaited.
    if (broker.stopping && (error as { type?: string })?.type === "BROKER_STOPPED") return;
    broker.logger.error("The broker could not start.", error);
    throw error;
  }
  broker.started = true;
  broker.servicesStarting = false;
  void broker.broadcastLocal("$broker.started");
  await broker.callMiddlewareHook("started", [broker]);
  await options.started?.(broker);
  const count = broker.services.length;
  broker.logger.info(`The broker started ${count} service(s) in ${humanize(Date.now() - began)}.`);
}

/** Withdraws the services, lets the work of other nodes finish, stops the services and disconnects. */
export async function stop(broker: Broker): Promise<void> {
  const { options, offers, engine } = broker;
  const grace = Number(options.tracking?.shutdownTimeout ?? 0);
  broker.started = broker.servicesStarting = false;
  const steps = [
    (): unknown => {
      broker.registry.isWithdrawn = true;
      const withdrawals = [offers.withdraw(), tellDiscoverer(broker, "sendLocalNodeInfo")];
      return Promise.all([...withdrawals, broker.Promise.delay(options.registry!.stopDelay!)]);
    },
    (): unknown => {
      broker.stopping = true;
      broker.dependencies.abandon();
      return broker.callMiddlewareHook("stopping", [broker], REVERSE);
    },
    // With tracking, each service waits for its own work, and may have its own limit.
    (): unknown => options.tracking?.enabled || offers.running.idle(grace),
    (): unknown => stopServices(broker),
    (): unknown => tellDiscoverer(broker, "localNodeDisconnected"),
    (): unknown => engine.stop(),
    (): unknown => offers.remove(),
    (): unknown => broker.cacher?.close(),
    (): unknown => broker.metrics.stop(),
    (): unknown => broker.tracer.stop(),
    (): unknown => broker.registry.stop(),
    (): unknown => broker.callMiddlewareHook("stopped", [broker], REVERSE),
    (): unknown => options.stopped?.(broker),
    (): unknown => {
      broker.logger.info("The broker has stopped.");
      void broker.broadcastLocal("$broker.stopped");
      unfollowProcess(broker);
      return broker.loggerFactory.stop();
    },
  ];
  for (const step of steps) {
    try {
      await step();
    } catch (error) {
      broker.logger.error("A step of stopping failed.", error);
    }
  }
}

async function stopServices(broker: Broker): Promise<void> {
  const stopOne = (service: AnyService): Promise<void> =>
    service._stop().catch((error: unknown) => {
      const message = `The service '${service.fullName}' failed while stopping.`;
      reportFailure(broker, message, "failedServicesStop", error);
    });
  await Promise.all(broker.services.map(stopOne));
}
