import type { Type } from "@nestjs/common";
import { isServiceClass, ServiceSchemaError } from "../index";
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
