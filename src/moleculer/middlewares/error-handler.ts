import { types } from "node:util";
import { MoleculerError } from "../common/errors";
import type { Broker } from "../common/forward";
import type { Handler, Middleware } from "../common/schema";
import { aroundActions } from "./around-actions";

/** Makes whatever was thrown an error with `ctx`, and passes it to the option `errorHandler`. */
export function ErrorHandler(broker: Broker): Middleware {
  const guard =
    (kind: "action" | "event") =>
    (next: Handler): Handler =>
    (ctx) =>
      next(ctx).catch((thrown: unknown) => {
        const isError = thrown instanceof Error || types.isNativeError(thrown);
        const error = isError ? thrown : new MoleculerError(thrown as string);
        Reflect.defineProperty(error, "ctx", { value: ctx, writable: true, configurable: true });
        broker.logger.debug(`'${ctx[kind]?.name}' failed.`, { requestID: ctx.requestID }, error);
        return broker.errorHandler(error, { ctx, service: ctx.service, [kind]: ctx[kind] });
      });
  return { name: "ErrorHandler", ...aroundActions(guard("action")), localEvent: guard("event") };
}
