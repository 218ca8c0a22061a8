import type { DependencyContainer, Disposable, Lifecycle } from "tsyringe";

/** How a token is provided, and the instance that a singleton keeps. */
export interface Registration {
  options: { lifecycle: Lifecycle };
  instance?: unknown;
}

/** The parts of a tsyringe 4 container that its types hide. The tests pin each of them. */
export interface ContainerInternals {
  /** Called on the container itself for every dependency, however deep. */
  resolve: (token: unknown, ...rest: unknown[]) => unknown;
  /** Looks in the parents too. */
  getRegistration(token: unknown): Registration | null;
  /** The disposable objects that the container built, dependencies first. */
  disposables: Set<Disposable>;
}

/** The container's hidden parts. */
export function internalsOf(container: DependencyContainer): ContainerInternals {
  return container as unknown as ContainerInternals;
}
