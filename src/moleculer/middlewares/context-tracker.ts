import { Activity } from "../../core/activity";
import { GracefulStopTimeoutError } from "../common/errors";
import type { AnyContext, AnyService, Broker } from "../common/forward";
import { removeFromArray } from "../common/helpers";
import type { Middleware } from "../common/schema";
import { aroundActions, type Wrap } from "./around-actions";

/** The running contexts of a service, or the broker's calls to other nodes. */
class Tracked extends Activity {
  readonly contexts: AnyContext[] = [];
}

/** With `tracking.enabled`, makes stopping wait for the calls and events that are running. */
export function ContextTracker(broker: Broker): Middleware {
  const all = new WeakMap<object, Tracked>();

  function trackedBy(owner: object): Tracked {
    let tracked = all.get(owner);
    if (tracked === undefined) {
      all.set(owner, (tracked = new Tracked()));
      Object.assign(owner, { _trackedContexts: tracked.contexts });
    }
    return tracked;
  }

  const track: Wrap = (next) => {
    if (!broker.options.tracking?.enabled) return next;
    return (ctx) => {
      if (ctx.options.tracking === false) return next(ctx);
      const tracked = trackedBy(ctx.service ?? broker);
      tracked.enter();
      tracked.contexts.push(ctx);
      return new broker.Promise((resolve) => resolve(next(ctx))).finally(() => {
        removeFromArray(tracked.contexts, ctx);
        tracked.leave();
      });
    };
  };

  async function drain(service?: AnyService): Promise<void> {
    const { logger } = service ?? broker;
    const tracked = trackedBy(service ?? broker);
    if (tracked.count === 0) return;
    logger.warn(`Waiting for ${tracked.count} running context(s).`);
    const limit = service?.settings.$shutdownTimeout || broker.options.tracking!.shutdownTimeout;
    if (await tracked.idle(Number(limit))) await new Promise((resolve) => setImmediate(resolve));
    else logger.error(new GracefulStopTimeoutError({ service }));
  }

  return {
    name: "ContextTracker",
    created: () => void trackedBy(broker),
    serviceStarting: (service) => void trackedBy(service),
    serviceStopping: drain,
    stopping: () => drain(),
    ...aroundActions(track),
    localEvent: track,
  };
}
