import type { Type } from "@nestjs/common";
import { compileService, isServiceClass, Service, ServiceSchemaError } from "../index";
import type { InstanceWrapper, NestModule } from "./nest-internals";

/** A provider or controller that is a service. */
export interface DiscoveredService {
  /** The class with `@Service`. */
  readonly type: Type<object>;
  readonly wrapper: InstanceWrapper;
  readonly module: NestModule;
}

function serviceClassOf({ instance, metatype, token }: InstanceWrapper): Type<object> | undefined {
  const candidates = [(instance as object | undefined)?.constructor, metatype, token];
  return candidates.find(isServiceClass) as Type<object> | undefined;
}

/** Every service in the modules. Throws if one class is built in two places. */
export function discoverServices(modules: readonly NestModule[]): DiscoveredService[] {
  const candidates = modules.flatMap((module) =>
    [...module.providers.values(), ...module.controllers.values()].flatMap((wrapper) => {
      const type = wrapper.isAlias ? undefined : serviceClassOf(wrapper);
      return type === undefined ? [] : [{ type, wrapper, module }];
    }),
  );
  // A factory may hand out an instance that belongs to another provider, so classes go first.
  candidates.sort((a, b) => Number(a.wrapper.isNotMetatype) - Number(b.wrapper.isNotMetatype));

  const found = new Map<Type, DiscoveredService>();
  for (const candidate of candidates) {
    const { type, wrapper, module } = candidate;
    const first = found.get(type);
    if (first === undefined) found.set(type, candidate);
    else if (first.wrapper.instance !== wrapper.instance) {
      throw new ServiceSchemaError(
        `${type.name} is provided twice, in ${first.module.name} and in ${module.name}, but a broker runs one instance of a service. List it in one module, and export it from there.`,
      );
    }
  }
  return [...found.values()];
}

const handlersByClass = new WeakMap<Type, string[]>();

/** The methods with `@Action` or `@Event` of a class that has no `@Service`. */
function handlersOf(type: Type<object>): string[] {
  if (!handlersByClass.has(type)) {
    const probe = class extends type {};
    // Keeps tsyringe from looking at the constructor, which only Nest will call.
    Reflect.defineMetadata("design:paramtypes", [], probe);
    Service("probe")(probe);
    try {
      const { actions, events } = compileService(probe);
      const handlers = Object.values({ ...actions, ...events }) as { method: string }[];
      handlersByClass.set(type, [...new Set(handlers.map(({ method }) => method))]);
    } catch (error) {
      // Only Isomer's decorators can be used wrongly.
      const { method } = ((error as ServiceSchemaError).data ?? {}) as { method?: string };
      handlersByClass.set(type, method === undefined ? [] : [method]);
    }
  }
  return handlersByClass.get(type)!;
}

/** A message for each provider or controller whose handlers nothing serves. */
export function findUnserved(
  modules: readonly NestModule[],
  services: readonly DiscoveredService[],
): string[] {
  const types = modules
    .flatMap(({ providers, controllers }) => [...providers.values(), ...controllers.values()])
    .filter((wrapper) => !wrapper.isAlias && serviceClassOf(wrapper) === undefined)
    .map(({ instance, metatype, isNotMetatype }): unknown =>
      isNotMetatype ? (instance as object | undefined)?.constructor : metatype,
    )
    .filter((type): type is Type<object> => typeof type === "function" && !!type.prototype);
  return [...new Set(types)].flatMap((type) => {
    // A base class may be a provider for its own sake.
    if (services.some((service) => service.type.prototype instanceof type)) return [];
    const [method] = handlersOf(type);
    if (method === undefined) return [];
    return `${type.name}.${method} has @Action or @Event but is never called, as ${type.name} has no @Service of its own. Add @Service("name") to the class.`;
  });
}
