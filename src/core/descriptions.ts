import type { ServiceDescription } from "./definitions";
import type { Values } from "./records";

/** A service as plain data, in the shape that INFO packets carry. */
export interface ServiceInfo extends ServiceDescription {
  /** By full name. */
  readonly actions: Readonly<Record<string, Values>>;
  readonly events: Readonly<Record<string, Values>>;
}

/** What a node says about itself. */
export interface NodeInfo {
  /** New for each run of the node. */
  readonly instanceID: string | undefined;
  /** Grows with each change of its services. */
  readonly seq: number;
  readonly hostname: string | undefined;
  readonly ipList: readonly string[];
  readonly client: Values;
  readonly metadata: Values;
}

/** Whether other nodes may know of an action and call it. */
export function isRemotelyVisible({ visibility }: { readonly visibility?: unknown }): boolean {
  return visibility !== "protected" && visibility !== "private";
}
