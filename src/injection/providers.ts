import type { DependencyContainer, Disposable, InjectionToken } from "tsyringe";
import { BrokerOptionsError, messageOf, MoleculerError } from "../core/errors";
import { isRecord } from "../core/records";
import { findProblem, FUNCTION, LIST, objectRule } from "../core/settings";
import { nameOf } from "./explain";
import { internalsOf } from "./tsyringe-internals";

/** Something that is opened before the services are built and closed after they stop, such as a pool. */
export interface Provider<T = unknown> {
  /** What services inject: a class, or a string or symbol for `@inject(token)`. */
  token: string | symbol | (abstract new (...args: never[]) => T);
  /** Runs once, with the values of `inject`. A promise is awaited. */
  useFactory(...dependencies: unknown[]): T | PromiseLike<T>;
  /** Tokens of other providers, or of anything else that the broker's container gives. Default: none. */
  inject?: readonly Provider["token"][];
  /** Closes the value, before the providers that it injects are closed. Default: nothing is done. */
  dispose?(value: T): unknown;
}

const TOKEN = {
  accepts: (value: unknown): boolean => ["string", "symbol", "function"].includes(typeof value),
  expected: "a class, a string or a symbol",
};

const RULE = objectRule({ token: TOKEN, useFactory: FUNCTION, inject: LIST, dispose: FUNCTION });

function problemOf(provider: unknown, path: string): string | undefined {
  if (!isRecord(provider) || !TOKEN.accepts(provider.token) || !provider.useFactory)
    return `'${path}' needs a token and a factory, as in { token: "db", useFactory: () => connect() }. If it has both, check whether two files import each other.`;
  const problem = findProblem(path, provider, RULE);
  if (problem !== undefined || ((provider.inject ?? []) as unknown[]).every(TOKEN.accepts))
    return problem;
  return `Each of '${path}.inject' must be ${TOKEN.expected}. Check whether two files import each other.`;
}

/** Closes one provider's value, in its turn among all that the container disposes of. */
export class ProviderCloser implements Disposable {
  constructor(
    readonly name: string,
    private readonly close: () => unknown,
  ) {}

  async dispose(): Promise<void> {
    await this.close();
  }
}

/** Opens the option `providers`, each after those that it needs. */
export class Providers {
  /** Of two with one token, the later counts. */
  private readonly providers = new Map<unknown, Provider>();
  private values = new Map<unknown, unknown>();
  private opening: Promise<void> | undefined;
  /** The provider that was last asked for before it was open. */
  private missed: Provider | undefined;

  /** Throws `BrokerOptionsError` for a malformed entry. It opens nothing. */
  constructor(
    private readonly container: DependencyContainer,
    given: readonly Provider[],
  ) {
    for (const [index, provider] of given.entries()) {
      const problem = problemOf(provider, `providers[${index}]`);
      if (problem !== undefined) throw new BrokerOptionsError(problem, { option: "providers" });
      this.providers.set(provider.token, provider);
    }
    for (const provider of this.providers.values())
      container.register(provider.token as InjectionToken, {
        useFactory: () => this.valueOf(provider),
      });
  }

  /** Runs the factories, once. After a failure, what it has opened is still to be disposed of. */
  open(): Promise<void> {
    return (this.opening ??= (async (): Promise<void> => {
      const { values } = this;
      for (const provider of this.providers.values()) await this.openOne(provider, [], values);
    })());
  }

  /** Forgets the values. What a factory that is still running gives is closed at once. */
  reset(): void {
    this.values = new Map();
    this.opening = undefined;
  }

  private valueOf(provider: Provider): unknown {
    if (this.values.has(provider.token)) return this.values.get(provider.token);
    this.missed = provider;
    throw new Error(
      `The provider ${nameOf(provider.token)} is not open. Use it after broker.start() and before stop().`,
    );
  }

  /** `values` are those of the run that this belongs to, and `trail` is what waits for it. */
  private async openOne(
    provider: Provider,
    trail: readonly Provider[],
    values: Map<unknown, unknown>,
  ): Promise<void> {
    const name = nameOf(provider.token);
    if (values.has(provider.token)) return;
    if (trail.includes(provider)) {
      const cycle = [...trail.slice(trail.indexOf(provider)), provider];
      throw new BrokerOptionsError(
        `Providers need each other in a cycle: ${cycle.map(({ token }) => nameOf(token)).join(" -> ")}. Take one out of 'inject'.`,
      );
    }
    const dependencies = [];
    for (const token of provider.inject ?? []) {
      let found;
      // A class may itself inject a provider, which shows only as it is built.
      while ("missed" in (found = this.resolve(token, name)))
        await this.openOne(found.missed, [...trail, provider], values);
      dependencies.push(found.value);
    }
    let value: unknown;
    try {
      value = await provider.useFactory(...dependencies);
    } catch (cause) {
      const message = `The provider ${name} could not be opened: ${reasonOf(cause)}`;
      throw Object.assign(new MoleculerError(message, 500, "PROVIDER_FAILED"), { cause });
    }
    if (values !== this.values) {
      await provider.dispose?.(value);
      throw new MoleculerError(`The broker stopped while ${name} opened.`, 503, "BROKER_STOPPED");
    }
    values.set(provider.token, value);
    if (!provider.dispose) return;
    const closer = new ProviderCloser(name, () => provider.dispose!(value));
    internalsOf(this.container).disposables.add(closer);
  }

  /** The value is boxed, so that one with a `then` method is not awaited. */
  private resolve(token: unknown, user: string): { value: unknown } | { missed: Provider } {
    this.missed = undefined;
    try {
      return { value: this.container.resolve(token as InjectionToken) };
    } catch (cause) {
      if (this.missed !== undefined) return { missed: this.missed };
      const message = `The provider ${user} injects ${nameOf(token)}, which cannot be resolved. Add it to 'providers', or register it in broker.container. ${messageOf(cause)}`;
      throw Object.assign(new BrokerOptionsError(message), { cause });
    }
  }
}

/** Node reports a refused connection to "localhost" as an `AggregateError` with no message. */
function reasonOf(cause: unknown): string {
  const { message, errors } = (cause ?? {}) as Partial<AggregateError>;
  return !message && Array.isArray(errors) ? errors.map(messageOf).join("; ") : messageOf(cause);
}
