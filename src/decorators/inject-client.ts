import "reflect-metadata";
import { injectWithTransform } from "tsyringe";
import { isName, show } from "../core/names";
import type { Class } from "../core/records";
import { classOf, mistake } from "./annotations";
import { isServiceClass, serviceNameOf } from "./service";

const TOKEN_PREFIX = "isomer:client:";
const NEST_TOKENS = "self:paramtypes";

/** Gives the client of a service, by its full name. */
export type ClientSource = (service: string) => object;

/** The token of a broker's `ClientSource`. tsyringe quotes it when no broker's container is in use. */
export const CLIENT_SOURCE = "@InjectClient (resolve this class through broker.container)";

/** The DI token of a service's client, in tsyringe and in Nest. Register it to supply a stand-in. */
export function getClientToken(service: string | Class): string {
  return TOKEN_PREFIX + (typeof service === "string" ? service : serviceNameOf(service));
}

class ClientPicker {
  transform(source: ClientSource, service: () => string): object {
    return source(service());
  }
}

/**
 * Injects a `Client` of a local or remote service into a constructor. Give the service's full name,
 * or `() => Class`, which is read late and so survives files that import each other.
 */
export function InjectClient(service: string | Class | (() => Class)): ParameterDecorator {
  return (target, key, index) => {
    const owner = classOf("InjectClient", target, key);
    if (key !== undefined) {
      throw mistake(owner, String(key), "@InjectClient belongs on a constructor parameter.");
    }
    const name = (): string => {
      const isLazy = typeof service === "function" && !/^class\b/.test(service.toString());
      const found: unknown =
        isLazy && !isServiceClass(service) ? (service as () => Class)() : service;
      if (isName(found)) return found;
      if (typeof found === "function") return serviceNameOf(found as Class);
      const problem = `@InjectClient on constructor parameter ${index + 1} got ${show(found)}. Give it a service's full name, or () => Class.`;
      throw mistake(owner, undefined, problem);
    };
    injectWithTransform(CLIENT_SOURCE, ClientPicker, name)(target, key, index);

    // A getter, where Nest's forwardRef would make it build the class in two steps.
    const forNest = {
      index,
      get param(): string {
        return getClientToken(name());
      },
    };
    const others = (Reflect.getOwnMetadata(NEST_TOKENS, target) ?? []) as unknown[];
    Reflect.defineMetadata(NEST_TOKENS, [...others, forNest], target);
  };
}
