import { setTimeout as sleep } from "node:timers/promises";
import { type Context, MoleculerError } from "../../index";
import { describeError } from "../error-envelope";
import type { Values } from "../json-values";
import { isSuccess, outcomeOf } from "./answers";
import type { HandlerClient, Target } from "./handler-client";

/** Milliseconds that a durable event waits after a refused connection; see `durableHandler`. */
const WITHDRAWAL = 1000;

type Listener = (ctx: Context) => Promise<void>;

/** An action's handler, or its fallback, that asks the outside service at `url`. */
export function actionHandler(
  client: HandlerClient,
  service: string,
  url: URL,
  takesStream: boolean,
): (ctx: Context, error?: Error) => Promise<unknown> {
  const target = client.target("action", service, url);
  return async (ctx, error) => {
    const { nodeID, params, meta, headers } = ctx;
    const action = ctx.action!.name;
    if (ctx.stream !== undefined && !takesStream) {
      const message = `The action '${action}' is served through the sidecar, and takes no stream. Register it with "stream": true.`;
      throw new MoleculerError(message, 501, "STREAM_NOT_SUPPORTED");
    }
    const options = { timeout: headers.$timeout };
    const body = {
      action,
      nodeID,
      params,
      meta,
      headers,
      options,
      error: error && describeError(error),
    };
    // A fallback gets no stream, since the handler has read some of it.
    const answer = await client.post(target, body, ctx, error ? undefined : ctx.stream);
    return outcomeOf(target, answer, client.bodies, ctx);
  };
}

function eventBody(ctx: Context): Values {
  const { eventName: event, eventType, nodeID, params = null, meta, headers } = ctx;
  // An emit names the group that it was balanced over, whether or not it crossed the wire.
  const eventGroups = eventType === "emit" ? [ctx.event!.group] : ctx.eventGroups;
  return { event, eventType, eventGroups, nodeID, params, meta, headers };
}

function listener(client: HandlerClient, target: Target, bodyOf: typeof eventBody): Listener {
  return async (ctx) => {
    const answer = await client.post(target, bodyOf(ctx), ctx);
    if (!isSuccess(answer)) outcomeOf(target, answer, client.bodies, ctx);
  };
}

/** An event's handler that tells the outside service at `url`. Any 2xx answer will do. */
export function eventHandler(client: HandlerClient, service: string, url: URL): Listener {
  const { eventTimeout } = client.settings;
  return listener(client, client.target("event", service, url, eventTimeout), eventBody);
}

/** A schedule's handler that tells the outside service at `url` of each tick. */
export function scheduleHandler(
  client: HandlerClient,
  service: string,
  url: URL,
  schedule: string,
): Listener {
  const target = client.target("job", service, url);
  return listener(client, target, ({ nodeID, params }) => ({ schedule, nodeID, params }));
}

/**
 * A durable event's handler. The status alone decides: 2xx acknowledges the event, a 4xx that blames
 * it makes it a dead letter, and all else has it retried.
 */
export function durableHandler(
  client: HandlerClient,
  service: string,
  url: URL,
  hasTimeout: boolean,
): Listener {
  const { eventTimeout, healthInterval } = client.settings;
  const target = client.target("job", service, url, hasTimeout ? 0 : eventTimeout);
  return async (ctx) => {
    const body = { ...eventBody(ctx), id: ctx.id, attempt: ctx.attempt };
    const answer = await client.post(target, body, ctx).catch(async (error: MoleculerError) => {
      // A dead program is withdrawn meanwhile, so its death costs one attempt and not all of them.
      const isRefused = (error.data as Values | undefined)?.reason === "ECONNREFUSED";
      if (isRefused && healthInterval > 0) await sleep(WITHDRAWAL);
      throw error;
    });
    if (isSuccess(answer)) return;
    const code = answer.message.statusCode!;
    const isBlamed = code >= 400 && code < 500 && code !== 408 && code !== 429;
    try {
      outcomeOf(target, answer, client.bodies, ctx);
    } catch (error) {
      // An error in the body is welcome here, but not required.
      const isBare =
        ((error as MoleculerError).data as Values | undefined)?.url === target.label && code >= 400;
      const message = `The handler at ${target.label} answered with the status ${code}.`;
      const failure = isBare ? new MoleculerError(message, code, "HANDLER_FAILED") : error;
      throw Object.assign(failure as Error, { code, retryable: !isBlamed });
    }
  };
}
