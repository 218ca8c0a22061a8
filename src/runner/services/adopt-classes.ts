import { LocalService } from "../../index";
import type { Values } from "../values";

/** By its shape: the runner never loads Moleculer, and a project may have any version. */
function isMoleculerService(type: unknown): boolean {
  return (
    typeof type === "function" &&
    type.name === "Service" &&
    Object.getPrototypeOf(type) === Function.prototype &&
    Object.hasOwn((type.prototype ?? {}) as object, "parseServiceSchema")
  );
}

/**
 * Has the classes among a module's exports that extend Moleculer's `Service` extend `LocalService`
 * instead, which has the same constructor and `parseServiceSchema`.
 */
export function adoptMoleculerClasses(exported: unknown): void {
  for (const each of [exported, ...Object.values((exported ?? {}) as Values)]) {
    for (let type = each; typeof type === "function"; type = Object.getPrototypeOf(type)) {
      if (!isMoleculerService(Object.getPrototypeOf(type))) continue;
      Object.setPrototypeOf(type, LocalService);
      Object.setPrototypeOf(type.prototype, LocalService.prototype);
    }
  }
}
