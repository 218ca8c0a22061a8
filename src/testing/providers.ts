import { types } from "node:util";
import type { DependencyContainer } from "tsyringe";
import { BrokerOptionsError, type Provider } from "../index";

type Class = new (...args: never[]) => object;
type Opening = Pick<Provider, "inject" | "dispose">;

/** A provider of the broker, or what its container gives for `token` in place of the real thing. */
export type TestProvider = {
  /** A class, which may be abstract, a string or a symbol. */
  // No other type both takes an abstract class and can be passed on to tsyringe, as released programs do.
  // eslint-disable-next-line @typescript-eslint/no-explicit-any
  token: any;
} &
  // By the absence of `inject`, the compiler knows that a factory's argument is the container.
  (
    | { useValue: unknown; inject?: undefined }
    | { useClass: Class; inject?: undefined }
    | (Opening & { useFactory: (container: DependencyContainer) => unknown })
    | (Opening & Required<Pick<Provider, "useFactory" | "inject">>)
  );

function needsOpening(provider: TestProvider): boolean {
  const { useFactory, inject, dispose } = provider as Record<string, unknown>;
  return inject !== undefined || dispose !== undefined || types.isAsyncFunction(useFactory);
}

/** Nothing awaits a factory of the container's, so its promise would be injected as it is. */
function refusingPromises(provider: TestProvider): TestProvider {
  if (!("useFactory" in provider)) return provider;
  const useFactory = (container: DependencyContainer): unknown => {
    const value = provider.useFactory(container);
    if (!types.isPromise(value)) return value;
    value.catch(() => {});
    throw new BrokerOptionsError("Its factory gave a promise. Write the factory with 'async'.");
  };
  return { token: provider.token, useFactory };
}

/**
 * Splits a test's providers into those that the broker opens and those that go straight into its
 * container. A factory is the container's if it takes the container, or if nothing needs opening.
 */
export function sortProviders(given: readonly TestProvider[]): {
  opened: Provider[];
  registered: TestProvider[];
} {
  const opens = given.some(needsOpening);
  const isOpened = (provider: TestProvider): boolean =>
    needsOpening(provider) ||
    (opens && "useFactory" in provider && provider.useFactory.length === 0);
  const isLast = (provider: TestProvider): boolean =>
    given.findLast(({ token }) => token === provider.token) === provider;
  return {
    opened: given.filter((each) => isOpened(each) && isLast(each)) as Provider[],
    registered: given
      .filter((each) => !isOpened(each))
      .filter(
        (each) =>
          !given.some((other) => other.token === each.token && isOpened(other) && isLast(other)),
      )
      .map(refusingPromises),
  };
}
