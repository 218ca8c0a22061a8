import "reflect-metadata";
import {
  container as root,
  type DependencyContainer,
  type InjectionToken,
  Lifecycle,
} from "tsyringe";
import { messageOf } from "../core/errors";
import type { Class } from "../core/records";
import { CLIENT_SOURCE, type ClientSource, getClientToken } from "../decorators/inject-client";
import { isServiceClass } from "../decorators/service";
import { checkConstructor, explainFailure, nameOf } from "./explain";
import { Ownership } from "./ownership";
import { type Provider, ProviderCloser, Providers } from "./providers";
import { type ContainerInternals, internalsOf, type Registration } from "./tsyringe-internals";

/** Builds the services and interceptors of one broker, in a tsyringe container of its own. */
export class Injector {
  /** A child of the given container, or of tsyringe's root. */
  readonly container: DependencyContainer;
  readonly providers: Providers;

  private readonly internals: ContainerInternals;
  private readonly ownership: Ownership;
  /** Classes with one instance in this broker, and their registration if it was made here. */
  private readonly declared = new WeakMap<Class, Registration | undefined>();
  private readonly instances = new WeakMap<Class, unknown>();
  /** The tokens that are being resolved, the outermost first. */
  private readonly trail: unknown[] = [];

  constructor(
    parent: DependencyContainer | undefined,
    makeClient: ClientSource,
    providers: readonly Provider[] = [],
  ) {
    this.container = (parent ?? root).createChildContainer();
    this.container.register<ClientSource>(CLIENT_SOURCE, {
      useFactory: (asked) => (service) => {
        const token = getClientToken(service);
        return asked.isRegistered(token, true) ? asked.resolve(token) : makeClient(service);
      },
    });
    this.internals = internalsOf(this.container);
    this.ownership = new Ownership(this.internals.disposables);
    const resolve = this.internals.resolve.bind(this.container);
    this.internals.resolve = (token, ...rest) => this.follow(token, () => resolve(token, ...rest));
    this.providers = new Providers(this.container, providers);
  }

  /** Gives a class one instance in this broker, wherever it is injected. A user's provider is kept. */
  declare(target: Class): void {
    if (this.declared.has(target)) return;
    const provided = this.container.isRegistered(target, true);
    if (!provided) this.container.registerSingleton(target);
    this.declared.set(target, provided ? undefined : this.internals.getRegistration(target)!);
  }

  /** This broker's instance of a class. Throws `ServiceSchemaError` if it cannot be built. */
  resolve<T>(target: Class<T>): T {
    try {
      this.declare(target);
      return this.container.resolve(target as InjectionToken<T>);
    } catch (error) {
      throw explainFailure(target, error);
    }
  }

  /** Has the next `resolve` build the class anew. The old instance is still disposed at the end. */
  forget(target: Class): void {
    this.instances.delete(target);
    const registration = this.declared.get(target);
    if (registration !== undefined) registration.instance = undefined;
  }

  /**
   * Disposes the providers and what the container built, one at a time, each before its dependencies. Resolves to
   * false, and changes nothing, if there was nothing of the kind. Rejects once all had their turn
   * if any of them failed.
   */
  async dispose(): Promise<boolean> {
    const due = this.ownership.release();
    if (due === undefined) return false;
    const errors: unknown[] = [];
    const reports: string[] = [];
    for (const disposable of due) {
      try {
        await disposable.dispose();
      } catch (error) {
        errors.push(error);
        const name =
          disposable instanceof ProviderCloser ? disposable.name : disposable.constructor.name;
        reports.push(`${name}.dispose() failed: ${messageOf(error)}`);
      }
    }
    if (errors.length > 0) throw new AggregateError(errors, reports.join("; "));
    return true;
  }

  /** Runs around each step of a resolution. */
  private follow(token: unknown, resolve: () => unknown): unknown {
    const target = token as Class;
    if (this.instances.has(target)) return this.instances.get(target);
    if (this.trail.includes(token)) {
      const cycle = [...this.trail.slice(this.trail.indexOf(token)), token].map(nameOf);
      throw new Error(
        `Constructors need each other in a cycle: ${cycle.join(" -> ")}. Break it with @InjectClient or @inject(delay(() => Class)).`,
      );
    }
    // A service may be injected before it is registered, and must still be built only once.
    if (isServiceClass(token)) this.declare(token);
    const registration = this.internals.getRegistration(token);
    if (registration === this.declared.get(target)) checkConstructor(target);

    this.trail.push(token);
    try {
      const isShared =
        registration?.options.lifecycle === Lifecycle.Singleton &&
        !this.container.isRegistered(target);
      const instance = isShared ? this.ownership.share(registration, resolve) : resolve();
      if (this.declared.has(target)) this.instances.set(target, instance);
      return instance;
    } finally {
      this.trail.pop();
    }
  }
}
