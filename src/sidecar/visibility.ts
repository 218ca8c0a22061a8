import { type CallOptions, type Interceptor, ServiceNotFoundError } from "../index";

/** Marks the options of a call that came over HTTP. */
export const OVER_HTTP = Symbol("over HTTP");

/** The options of such a call. */
export type HttpCallOptions = CallOptions & { [OVER_HTTP]?: true };

/**
 * Keeps `protected` actions from HTTP clients, whose calls the broker takes for local ones. It sits
 * in front of the handler, so a retry or a service that starts late cannot get past it. The broker
 * itself hides `private` actions.
 */
export const visibilityGuard: Interceptor = {
  appliesTo: (definition) => definition.visibility === "protected",
  intercept(ctx, next) {
    const options: HttpCallOptions = ctx.options;
    // A handler may pass its own options on to a nested call.
    if (options[OVER_HTTP] !== true || options.parentCtx !== undefined) return next(ctx);
    return Promise.reject(new ServiceNotFoundError({ action: ctx.action!.name }));
  },
};
