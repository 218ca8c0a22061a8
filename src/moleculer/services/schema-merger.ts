import cloneDeep from "lodash/cloneDeep";
import defaultsDeep from "lodash/defaultsDeep";
import isEqual from "lodash/isEqual";
import uniqWith from "lodash/uniqWith";
import { toList } from "../../core/records";
import { ServiceSchemaError } from "../common/errors";
import { isObject } from "../common/helpers";
import type { Fields, Loose } from "../common/loose";

/** The fields whose method is not named after them. */
const METHOD_OF: Readonly<Record<string, string>> = {
  mixins: "mergeSchemaUniqArray",
  merged: "mergeSchemaLifecycleHandlers",
  created: "mergeSchemaLifecycleHandlers",
  started: "mergeSchemaLifecycleHandlers",
  stopped: "mergeSchemaLifecycleHandlers",
};

const joined = (...lists: unknown[]): Loose[] => lists.flat().filter(Boolean);

const expanded = (entry: Loose): Loose =>
  typeof entry === "function" ? { handler: entry } : entry;

/** A mixin's `before` hooks run first, and its other hooks last. */
const joinedHooks = (kind: string, own: unknown, base: unknown): Loose[] =>
  kind === "before" ? joined(base, own) : joined(own, base);

/**
 * How a schema is laid over its mixins. In each method `own` wins over `base`. A subclass may
 * override one, or add `mergeSchema<Field>` for a field of its own.
 */
export class SchemaMerger {
  /** The schema with its mixins merged in; an earlier mixin wins over a later one. */
  applyMixins(schema: Fields): Loose {
    const mixins = toList<Fields>(schema.mixins || undefined);
    if (mixins.length === 0) return schema;
    const base = mixins
      .map((mixin) => {
        if (isObject(mixin) || typeof mixin === "function") return this.applyMixins(mixin);
        throw new ServiceSchemaError(
          `A mixin of the service '${schema.name}' is ${String(mixin)}. Check its import.`,
        );
      })
      .reduceRight((beneath, mixin) => this.mergeSchemas(beneath, mixin));
    return this.mergeSchemas(base, schema);
  }

  /** A new schema of copies. */
  mergeSchemas(base: Fields, own: Fields): Loose {
    const result: Fields = cloneDeep(base) ?? {};
    const methods = this as Fields;
    for (const [field, value] of Object.entries<unknown>(cloneDeep(own) ?? {})) {
      const method = Object.hasOwn(METHOD_OF, field)
        ? METHOD_OF[field]!
        : `mergeSchema${field.charAt(0).toUpperCase()}${field.slice(1)}`;
      result[field] =
        typeof methods[method] === "function"
          ? methods[method](value, result[field])
          : this.mergeSchemaUnknown(value, result[field]);
    }
    return result;
  }

  mergeSchemaSettings(own: Loose, base: Loose): Loose {
    const secrets = new Set(joined(own?.$secureSettings, base?.$secureSettings));
    const settings = defaultsDeep(own, base);
    if (secrets.size > 0) settings.$secureSettings = [...secrets];
    return settings;
  }

  mergeSchemaMetadata(own: Loose, base: Loose): Loose {
    return defaultsDeep(own, base);
  }

  mergeSchemaUniqArray(own: Loose, base: Loose): Loose {
    return uniqWith(joined(own, base), isEqual);
  }

  mergeSchemaDependencies(own: Loose, base: Loose): Loose {
    return this.mergeSchemaUniqArray(own, base);
  }

  mergeSchemaHooks(own: Loose, base: Loose): Loose {
    const result = base ?? {};
    for (const [kind, hooks] of Object.entries<Fields>(own ?? {})) {
      const all = (result[kind] ??= {});
      for (const [key, hook] of Object.entries(hooks)) all[key] = joinedHooks(kind, hook, all[key]);
    }
    return result;
  }

  mergeSchemaActions(own: Loose, base: Loose): Loose {
    const result = base ?? {};
    for (const [name, entry] of Object.entries(own ?? {})) {
      if (entry === false) {
        delete result[name];
        continue;
      }
      const [action, beneath] = [expanded(entry), expanded(result[name])];
      for (const kind of Object.keys((beneath?.hooks && action?.hooks) || {})) {
        action.hooks[kind] = joinedHooks(kind, action.hooks[kind], beneath.hooks[kind]);
      }
      result[name] = defaultsDeep(action, beneath);
    }
    return result;
  }

  mergeSchemaMethods(own: Loose, base: Loose): Loose {
    return { ...base, ...own };
  }

  mergeSchemaEvents(own: Loose, base: Loose): Loose {
    const result = base ?? {};
    for (const [pattern, entry] of Object.entries(own ?? {})) {
      const [event, beneath] = [expanded(entry), expanded(result[pattern])];
      const handlers = joined(beneath?.handler, event?.handler);
      const handler = handlers.length === 1 ? handlers[0] : handlers;
      result[pattern] = Object.assign(defaultsDeep(event, beneath), { handler });
    }
    return result;
  }

  mergeSchemaLifecycleHandlers(own: Loose, base: Loose): Loose {
    return joined(base, own);
  }

  mergeSchemaUnknown(own: Loose, base: Loose): Loose {
    return own === undefined ? base : own;
  }
}
