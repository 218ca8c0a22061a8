import type { DependencyContainer } from "tsyringe";
import { type LocalService, ServiceBroker } from "../../index";

type Method = (this: unknown, token: unknown, ...rest: unknown[]) => unknown;
type Methods = Record<"register" | "resolve" | "resolveAll", Method>;

/** Which token is injected into which, and which get new providers. Imports do not tell of either. */
export class Injections {
  private readonly needs = new Map<unknown, Set<unknown>>();
  private readonly replaced = new Set<unknown>();
  private registered = new Set<unknown>();

  /** It hooks into tsyringe for good. */
  constructor(container: DependencyContainer) {
    const own = container as unknown as Methods;
    const trail: unknown[] = [];
    for (const name of ["resolve", "resolveAll"] as const) {
      const resolve = own[name];
      own[name] = (token, ...rest): unknown => {
        if (trail.length > 0) this.needsOf(trail.at(-1)).add(token);
        this.needsOf(token);
        trail.push(token);
        try {
          return resolve.call(container, token, ...rest);
        } finally {
          trail.pop();
        }
      };
    }
    // A file may register in any container.
    const all = Object.getPrototypeOf(container) as Methods;
    const { register } = all;
    const note = (token: unknown): unknown => this.needs.has(token) && this.registered.add(token);
    all.register = function (token, ...rest): unknown {
      note(token);
      return register.call(this, token, ...rest);
    };
  }

  /** The tokens that have been injected before, and were registered anew since the last call. */
  takeRegistered(): Set<unknown> {
    const { registered } = this;
    this.registered = new Set();
    for (const token of registered) this.replaced.add(token);
    return registered;
  }

  /** The tokens of what is injected into the services, at any depth, apart from Isomer's own. */
  of(services: readonly LocalService[]): Set<unknown> {
    const found = new Set(services.flatMap(({ schema }) => [...this.needsOf(schema.useClass)]));
    for (const token of found) for (const each of this.needsOf(token)) found.add(each);
    return new Set([...found].filter((token) => !isIsomers(token)));
  }

  /** Whether a token that is injected into the services has ever been given a new provider. */
  hasReplacedIn(services: readonly LocalService[]): boolean {
    return [...this.of(services)].some((token) => this.replaced.has(token));
  }

  /** Whether one of `tokens` is injected directly into the provider of `token`. */
  reaches(token: unknown, tokens: ReadonlySet<unknown>): boolean {
    return [...this.needsOf(token)].some((each) => tokens.has(each));
  }

  private needsOf(token: unknown): Set<unknown> {
    if (!this.needs.has(token)) this.needs.set(token, new Set());
    return this.needs.get(token)!;
  }
}

function isIsomers(token: unknown): boolean {
  return (
    token === ServiceBroker || (typeof token === "string" && token.startsWith("@InjectClient"))
  );
}
