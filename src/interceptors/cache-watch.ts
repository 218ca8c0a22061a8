import { inspect, isDeepStrictEqual } from "node:util";
import type { EntryNotes } from "../cachers/cacher";
import type { Context } from "../core/context";
import { combined, isPlainObject, type Values } from "../core/records";
import type { Coverage, Source } from "./cache-coverage";

const views = new WeakMap<object, View>();

function inspectView(this: object): unknown {
  return views.get(this)?.values() ?? { ...this };
}

// A view is no proxy itself, as `structuredClone` refuses one. Its prototype hears of absent names.
const HEARS_ABSENT: object = new Proxy(Object.create(null) as object, {
  get(_, name, receiver: object): unknown {
    if (name === inspect.custom) return inspectView;
    if (typeof name === "string" && !(name in Object.prototype)) views.get(receiver)?.missed(name);
    return Reflect.get(Object.prototype, name, receiver);
  },
});

const field = (value: unknown): PropertyDescriptor => ({
  value,
  enumerable: true,
  writable: true,
  configurable: true,
});

/** Stands in for a context's meta, headers or locals, and notes which uncovered names are read. */
class View {
  /** The given object itself, if that is an instance of a class: it cannot be stood in for. */
  readonly object: Values;
  /** The names whose values the caller gave, and that are still behind a getter. */
  readonly guarded = new Set<string>();
  private readonly names: readonly (string | symbol)[] = [];

  constructor(
    private readonly source: Source,
    private readonly given: Values | undefined,
    private readonly watch: Watch,
  ) {
    this.object = given && !isPlainObject(given) ? given : (Object.create(HEARS_ABSENT) as Values);
    if (this.object === given) return;
    views.set(this.object, this);
    for (const name of (this.names = given ? Reflect.ownKeys(given) : [])) {
      const value: unknown = Reflect.get(given!, name);
      const isOpen = typeof name === "symbol" || watch.coverage.covers(source + name);
      Object.defineProperty(this.object, name, isOpen ? field(value) : this.guard(name));
    }
  }

  missed(name: string): void {
    // `JSON.stringify` asks for this, and then reads all that there is.
    if (name === "toJSON") this.watch.absent.add(this.source);
    else if (!this.watch.coverage.covers(this.source + name)) {
      this.watch.absent.add(this.source + name);
    }
  }

  /** A plain copy, made without noting a read. */
  values(): Values {
    const read = (name: string): unknown =>
      (this.guarded.has(name) ? this.given! : this.object)[name];
    return Object.fromEntries(Object.keys(this.object).map((name) => [name, read(name)]));
  }

  /** Becomes a plain object. Returns what the context should hold, given what it holds `now`. */
  close(now: Values | undefined): Values | undefined {
    const { object, given, guarded } = this;
    if (object === given) return now;
    views.delete(object);
    for (const name of guarded) {
      if (Object.hasOwn(object, name)) Object.defineProperty(object, name, field(given![name]));
    }
    Object.setPrototypeOf(object, Object.prototype);
    if (now !== object) return now;
    if (given === undefined) return Object.keys(object).length === 0 ? undefined : object;
    // An interceptor further out may hold on to the object that it gave.
    for (const name of this.names) if (!(name in object)) Reflect.deleteProperty(given, name);
    for (const name of Reflect.ownKeys(object)) {
      if (name !== "__proto__") Reflect.set(given, name, Reflect.get(object, name));
    }
    return given;
  }

  private guard(name: string): PropertyDescriptor {
    this.guarded.add(name);
    return {
      enumerable: true,
      configurable: true,
      get: () => {
        const value = this.given![name];
        this.watch[value === undefined ? "absent" : "read"].add(this.source + name);
        return value;
      },
      set: (value: unknown) => {
        this.guarded.delete(name);
        Object.defineProperty(this.object, name, field(value));
      },
    };
  }
}

/** The fields of `after` that differ from those of `before`, if any do. */
function changes(before: Values | undefined, after: Values | undefined): Values | undefined {
  const changed = Object.entries(after ?? {}).filter(
    ([name, value]) => !isDeepStrictEqual(value, before?.[name]),
  );
  return changed.length === 0 ? undefined : Object.fromEntries(changed);
}

/**
 * Watches one run of a cached handler, from its construction until `end`: what it reads of the
 * context that the cache key lacks, and what it sets there for its caller.
 */
export class Watch {
  /** The uncovered values that were read, spelled as in `keys`. */
  readonly read = new Set<string>();
  /** The uncovered names that were looked for in vain. A bare source stands for all of its names. */
  readonly absent = new Set<string>();
  /** Whether a nested call was given the meta. */
  passedOn = false;
  private readonly meta: View;
  private readonly headers: View;
  private readonly locals: View;
  private readonly metaBefore: Values | undefined;
  private readonly responseHeadersBefore: Values | undefined;

  constructor(
    private readonly ctx: Context,
    readonly coverage: Coverage,
  ) {
    this.metaBefore = ctx.rawMeta && combined(ctx.rawMeta);
    this.responseHeadersBefore = ctx.rawResponseHeaders && combined(ctx.rawResponseHeaders);
    ctx.rawMeta = (this.meta = new View("#", ctx.rawMeta, this)).object;
    ctx.rawHeaders = (this.headers = new View("@", ctx.rawHeaders, this)).object;
    ctx.locals = (this.locals = new View("locals.", ctx.locals, this)).object;
    ctx.metaFor = (child) => this.metaFor(child);
  }

  /** Whether the call brought any value that is not covered. */
  get hasUncovered(): boolean {
    return this.meta.guarded.size + this.headers.guarded.size + this.locals.guarded.size > 0;
  }

  /** Gives the context its own objects back. Returns what an entry must keep besides the result. */
  end(): EntryNotes {
    const { ctx } = this;
    ctx.metaFor = undefined;
    ctx.rawMeta = this.meta.close(ctx.rawMeta);
    ctx.rawHeaders = this.headers.close(ctx.rawHeaders);
    ctx.locals = this.locals.close(ctx.locals)!;
    const meta = changes(this.metaBefore, ctx.rawMeta);
    const responseHeaders = changes(this.responseHeadersBefore, ctx.rawResponseHeaders);
    const absent = [...this.absent].filter((name) => !this.coverage.covers(name));
    return {
      ...(meta && { meta }),
      ...(responseHeaders && { responseHeaders }),
      ...(absent.length > 0 && { absent }),
    };
  }

  /** A nested call may answer by any of the meta. An event has no answer. */
  private metaFor(child: Context): Values {
    const { rawMeta } = this.ctx;
    if (child.eventName !== undefined) {
      return rawMeta === this.meta.object ? this.meta.values() : combined(rawMeta);
    }
    this.passedOn = true;
    this.absent.add("#");
    return combined(rawMeta);
  }
}

/** Whether a call brings a value that the run behind an entry looked for and did not have. */
export function bringsAny(ctx: Context, absent: readonly string[], coverage: Coverage): boolean {
  const brings = (source: Source, values: Values | undefined): boolean => {
    for (const key in values) {
      const name = source + key;
      const matters = absent.includes(name) || absent.includes(source);
      if (matters && values[key] !== undefined && !coverage.covers(name)) return true;
    }
    return false;
  };
  return brings("#", ctx.rawMeta) || brings("@", ctx.rawHeaders) || brings("locals.", ctx.locals);
}
