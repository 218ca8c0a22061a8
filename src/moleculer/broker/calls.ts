import { isRemotelyVisible } from "../../core/descriptions";
import {
  MoleculerServerError,
  ServiceNotAvailableError,
  ServiceNotFoundError,
} from "../common/errors";
import type { AnyContext, Broker } from "../common/forward";
import { isObject, promiseAllControl } from "../common/helpers";
import type { Fields, Loose } from "../common/loose";
import type { CallingOptions, MCallCallingOptions, MCallDefinition } from "../common/schema";
import type { ActionEndpoint } from "../registry/endpoints";
import type { CallPromise } from "../services/context";

/** An action by its full name, or one of its endpoints. */
export type CallTarget = string | ActionEndpoint;

/** Milliseconds between looks for an action, while nodes may still be introducing themselves. */
const DISCOVERY_POLL = 10;

/** The endpoint for a call, or the error that says why there is none. */
export function findEndpoint(
  { registry, logger }: Broker,
  action: CallTarget,
  nodeID: string | undefined,
  ctx?: AnyContext,
): ActionEndpoint | Error {
  if (typeof action !== "string")
    return action ?? new ServiceNotFoundError({ action: String(action) });
  const list = registry.getActionEndpoints(action);
  const endpoint = nodeID ? list?.getEndpointByNodeID(nodeID) : list?.next(ctx);
  if (endpoint) return endpoint;
  const error =
    list && !nodeID
      ? new ServiceNotAvailableError({ action })
      : new ServiceNotFoundError(nodeID ? { action, nodeID } : { action });
  logger.warn(error.message);
  return error;
}

/** This node's own endpoint of an action. Throws if it has none that is available. */
export function localEndpoint(
  { registry, nodeID }: Broker,
  action: string,
  ctx?: AnyContext,
): ActionEndpoint {
  const list = registry.getActionEndpoints(action);
  const endpoint = list?.nextLocal(ctx);
  if (endpoint) return endpoint;
  const Failure = list?.hasLocal() ? ServiceNotAvailableError : ServiceNotFoundError;
  throw new Failure({ action, nodeID });
}

/** Whether an action that no node is known to offer may yet turn up, just after connecting. */
function mayTurnUp(broker: Broker, action: CallTarget, nodeID: string | undefined): boolean {
  const until = broker.engine.link?.discoveringUntil ?? 0;
  if (typeof action !== "string" || performance.now() >= until) return false;
  const list = broker.registry.getActionEndpoints(action);
  return nodeID ? !broker.registry.nodes.has(nodeID) : list === undefined;
}

/** Whether the server's queue can choose the node for a call. */
function isForQueue(
  { registry }: Broker,
  endpoint: ActionEndpoint,
  options: CallingOptions,
): boolean {
  const { action } = endpoint;
  if (options.nodeID || options.stream || !action.remoteHandler) return false;
  const { internal, endpoints } = registry.getActionEndpoints(action.name)!;
  return !internal && isRemotelyVisible(action as Fields) && endpoints.some(({ local }) => !local);
}

/** Makes a call. With `isQueued`, the server chooses the node where it can. */
export function call(
  broker: Broker,
  action: CallTarget,
  params: unknown,
  options: CallingOptions,
  isQueued: boolean,
): CallPromise {
  const ctx = options.ctx ?? broker.ContextFactory.create(broker, null, params, options);
  const outcome = dispatch(broker, ctx, action, options, isQueued);
  outcome.ctx = ctx;
  return outcome;
}

function dispatch(
  broker: Broker,
  ctx: AnyContext,
  action: CallTarget,
  options: CallingOptions,
  isQueued: boolean,
): CallPromise {
  const endpoint = broker.findNextActionEndpoint(action, options, ctx);
  if (endpoint instanceof Error) return unrouted(broker, ctx, action, options, isQueued, endpoint);
  ctx.setEndpoint(endpoint);
  if (isQueued && typeof action === "string" && isForQueue(broker, endpoint, options)) {
    ctx.nodeID = null;
    return endpoint.action.remoteHandler(ctx);
  }
  if (options.stream && endpoint.local) ctx.stream = options.stream;
  return endpoint.action.handler(ctx);
}

async function unrouted(
  broker: Broker,
  ctx: AnyContext,
  action: CallTarget,
  options: CallingOptions,
  isQueued: boolean,
  error: Error,
): Promise<unknown> {
  if (!mayTurnUp(broker, action, options.nodeID)) {
    return broker.errorHandler(error, { actionName: action, params: ctx.params, opts: options });
  }
  while (mayTurnUp(broker, action, options.nodeID)) await broker.Promise.delay(DISCOVERY_POLL);
  return dispatch(broker, ctx, action, options, isQueued);
}

/** Makes several calls at once. By name and `settled`, those that fail are left out of the result. */
export function multiCall(
  broker: Broker,
  calls: MCallDefinition[] | Record<string, MCallDefinition>,
  { settled, ...common }: MCallCallingOptions,
): Promise<Loose> {
  if (!isObject(calls)) {
    const message = "mcall takes a list, or an object, of { action, params, options }.";
    return broker.Promise.reject(new MoleculerServerError(message, 500, "INVALID_PARAMETERS"));
  }
  const start = ({ action, params, options }: MCallDefinition): Promise<unknown> =>
    broker.call(action, params, options || { ...common });
  if (Array.isArray(calls)) return promiseAllControl(calls.map(start), settled, broker.Promise);
  const results: Fields = {};
  const runs = Object.entries(calls).map(async ([key, each]) => (results[key] = await start(each)));
  return promiseAllControl(runs, settled, broker.Promise).then(() => results);
}
