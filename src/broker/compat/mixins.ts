import { isDeepStrictEqual } from "node:util";
import { ServiceSchemaError } from "../../core/errors";
import { show } from "../../core/names";
import { isRecord, toList, type Values } from "../../core/records";
import type { ServiceSchema } from "../../core/schema";
import { copyInstance, entriesOf, mergeData } from "./merge-data";

const MAX_MIXIN_DEPTH = 64;

/** Lays one field's value over a mixin's, which is undefined if no mixin has the field. */
type Merge = (base: unknown, over: unknown) => unknown;

const replace: Merge = (_base, over) => over;
const baseFirst: Merge = (base, over) => [...toList(base), ...toList(over)];
const baseLast: Merge = (base, over) => baseFirst(over, base);

const union: Merge = (base, over) =>
  (baseLast(base, over) as unknown[]).filter(
    (item, index, all) => all.findIndex((other) => isDeepStrictEqual(item, other)) === index,
  );

/** Merges objects key by key. A value of the wrong shape is kept, for the schema's checks to name. */
function byKey(otherwise: Merge, special: Readonly<Record<string, Merge>> = {}): Merge {
  return (base, over) => {
    if (!isRecord(over)) return over;
    const result = isRecord(base) ? { ...base } : {};
    for (const [key, value] of entriesOf(over)) {
      const beneath = Object.hasOwn(result, key) ? result[key] : undefined;
      if (value === undefined && beneath !== undefined) continue;
      const merge = value !== undefined && Object.hasOwn(special, key) ? special[key]! : otherwise;
      result[key] = merge(beneath, value);
    }
    return result;
  };
}

/** Null leaves what the mixins gave. */
function optional(merge: Merge): Merge {
  return (base, over) => (over === null ? base : merge(base, over));
}

function withHandlerField(merge: Merge): Merge {
  const expand = (definition: unknown): unknown =>
    typeof definition === "function" || Array.isArray(definition)
      ? { handler: definition }
      : definition;
  return (base, over) => merge(expand(base), expand(over));
}

const mergeAction = withHandlerField(
  byKey(mergeData, {
    interceptors: baseFirst,
    hooks: optional(byKey(baseLast, { before: baseFirst })),
  }),
);

const mergeEvent = withHandlerField(
  byKey(mergeData, {
    interceptors: baseFirst,
    handler: (base, over) => (base === undefined ? over : baseFirst(base, over)),
  }),
);

const mergeSchemas = byKey(replace, {
  settings: optional(byKey(mergeData, { $secureSettings: union })),
  metadata: optional(mergeData),
  dependencies: union,
  actions: optional(byKey(mergeAction)),
  events: optional(byKey(mergeEvent)),
  schedules: optional(byKey(byKey(replace))),
  methods: optional(byKey(replace)),
  hooks: optional(byKey(byKey(baseLast), { before: byKey(baseFirst) })),
  interceptors: baseFirst,
  merged: baseFirst,
  created: baseFirst,
  started: baseFirst,
  stopped: baseFirst,
});

function flatten(schema: Values, parents: readonly Values[]): unknown {
  const path = [...parents, schema];
  const refuse = (problem: string): never => {
    throw new ServiceSchemaError(`The mixins of service ${show(path[0]!.name)} ${problem}`);
  };
  if (parents.includes(schema)) refuse("form a cycle: a mixin includes itself.");
  if (parents.length > MAX_MIXIN_DEPTH) refuse(`nest more than ${MAX_MIXIN_DEPTH} levels deep.`);
  const { mixins, ...own } = schema;
  const base = toList(mixins).reduceRight((merged, mixin) => {
    if (isRecord(mixin)) return mergeSchemas(merged, flatten(mixin, path));
    const fix = typeof mixin === "function" ? "Call it to get its schema." : "Check its import.";
    return refuse(`must be schemas, but one is ${show(mixin)}. ${fix}`);
  }, undefined);
  return mergeSchemas(base, own);
}

/**
 * A copy of `schema` with its mixins merged in. The schema wins over its mixins, and an earlier
 * mixin over a later one. Lifecycle hooks, event handlers and interceptors add up, mixins first.
 */
export function mergeMixins(schema: ServiceSchema): ServiceSchema {
  const merged = flatten(schema, []) as ServiceSchema;
  // A moleculer-db adapter binds itself to one service, and a mixin may give it to several.
  if (schema.mixins && isRecord(merged.adapter)) merged.adapter = copyInstance(merged.adapter);
  for (const handlers of [merged.actions, merged.events]) {
    if (!isRecord(handlers)) continue;
    for (const name in handlers) if (handlers[name] === false) delete handlers[name];
  }
  return merged;
}
