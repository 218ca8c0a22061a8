import type { Context } from "../../../core/context";
import type { Definition } from "../../../core/definitions";
import type { Interceptor, Next } from "../../../core/interceptor";

type Handler = (ctx: Context) => unknown;

/** A hook's wrapper, and the rest of the chain that it leads to once that is known. */
interface Link {
  readonly handler: Handler;
  next: Next | undefined;
}

/**
 * Puts a hook of the form `(next, definition) => handler` on an interceptor chain. A hook may keep
 * state in its closure, so it is asked once for each chain. That happens in `appliesTo`, before
 * `next` is known; the first call then ties the two together.
 */
export class HookInterceptor implements Interceptor {
  private readonly waiting = new WeakMap<Definition, Link>();
  private readonly handlers = new WeakMap<Next, Handler>();

  constructor(
    private readonly kind: Definition["kind"],
    private readonly hook: (next: Next, definition: Definition) => Handler,
  ) {}

  appliesTo(definition: Definition): boolean {
    if (definition.kind !== this.kind) return false;
    const inner: Next = (ctx) => link.next!(ctx);
    const link: Link = { handler: this.hook(inner, definition), next: undefined };
    if (link.handler === inner) return false;
    this.waiting.set(definition, link);
    return true;
  }

  intercept(ctx: Context, next: Next): unknown {
    return (this.handlers.get(next) ?? this.tie((ctx.action ?? ctx.event)!, next))(ctx);
  }

  private tie(definition: Definition, next: Next): Handler {
    const link = this.waiting.get(definition);
    this.waiting.delete(definition);
    if (link !== undefined) link.next = next;
    const handler = link?.handler ?? this.hook(next, definition);
    this.handlers.set(next, handler);
    return handler;
  }
}
