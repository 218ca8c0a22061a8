import { type Context, type Interceptor, MoleculerClientError, type Next } from "isomerjs";

/** Refuses a call without the header `apiKey`. A 401 is neither retried nor counted by the breaker. */
export class RequireApiKey implements Interceptor {
  intercept(ctx: Context, next: Next): Promise<unknown> {
    if (ctx.headers.apiKey === "demo") return next(ctx);
    throw new MoleculerClientError("The header 'apiKey' is missing or wrong.", 401);
  }
}
