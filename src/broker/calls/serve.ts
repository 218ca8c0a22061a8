import type { Context } from "../../core/context";
import { isRemotelyVisible } from "../../core/descriptions";
import { ServiceNotFoundError } from "../../core/errors";
import type { Registry } from "../../registry/registry";

/** Runs a local action for another node. It rejects if other nodes cannot call one of this name. */
export function serve(registry: Registry, action: string, ctx: Context): Promise<unknown> {
  const endpoint = registry.routes.get(action)?.local;
  if (endpoint === undefined || !isRemotelyVisible(endpoint.definition)) {
    return Promise.reject(new ServiceNotFoundError({ action, nodeID: registry.localNode.id }));
  }
  ctx.action = endpoint.definition;
  const handler = endpoint.handler!;
  return ctx.options.timeout ? handler.invokeWithDeadline(ctx) : handler.invoke(ctx);
}
