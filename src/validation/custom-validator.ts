import type { Broker } from "../core/broker";
import type { Values } from "../core/records";

/**
 * A compiled schema. It gives `true` or a list of `{ field, type, message }`, or a promise of
 * either, or throws. It may change `params` in place. `options.meta` is the context.
 */
export type SchemaCheck = {
  check(params: unknown, options?: { meta?: unknown }): unknown;
}["check"];

/** Takes the place of fastest-validator. It has the shape of a Moleculer validator. */
export interface CustomValidator {
  /** Called once for each action or event handler that has `params`. */
  compile(schema: Values): SchemaCheck;
  /** Checks once; throws `ValidationError` on failure. */
  validate?(params: unknown, schema: Values): unknown;
  /** Called once, with the broker that uses it. */
  init?(broker: Broker): void;
  /** Gives the fastest-validator form of a schema, which is advertised to other nodes. */
  convertSchemaToMoleculer?(schema: Values): unknown;
  /** The library's own object; by default the fastest-validator instance. */
  readonly validator?: unknown;
  /** `paramName` is the field that holds a handler's schema. Default `"params"`. */
  readonly opts?: { readonly paramName?: string };
}
