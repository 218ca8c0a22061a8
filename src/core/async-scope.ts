import { AsyncResource } from "node:async_hooks";

const TYPE = "IsomerHandler";

/**
 * Up to Node 22, an `AsyncLocalStorage` turns on async hooks at its first use, and from then on
 * each promise gets an ID under this symbol. Undefined where Node works otherwise.
 */
const ASYNC_ID = usesHooks()
  ? Object.getOwnPropertySymbols(new AsyncResource(TYPE)).find(
      ({ description }) => description === "async_id_symbol",
    )
  : undefined;

/** Scopes that hold no store, one for each level of nesting. Undefined once a store may exist. */
let spares: AsyncResource[] | undefined = ASYNC_ID && [];
let depth = 0;
/** Stands for every async context while no store exists. */
let empty: AsyncResource | undefined;

function usesHooks(): boolean {
  const flags = `${process.execArgv.join(" ")} ${process.env.NODE_OPTIONS}`;
  return parseInt(process.versions.node) <= 22 && !/async[-_]context[-_]frame/.test(flags);
}

function mayHaveStores(): boolean {
  if (spares !== undefined && ASYNC_ID! in Promise.resolve()) spares = undefined;
  return spares === undefined;
}

/** The present async context, to come back to. What runs in it must set no store there. */
export function captureScope(): AsyncResource {
  return mayHaveStores() ? new AsyncResource(TYPE) : (empty ??= new AsyncResource(TYPE));
}

/**
 * Runs `work` in an async context of its own. It sees the caller's `AsyncLocalStorage` stores, and
 * what it sets with `enterWith` reaches neither the caller nor whatever that starts next.
 */
export function isolated<A, R>(work: (argument: A) => R, argument: A): R {
  if (mayHaveStores()) return new AsyncResource(TYPE).runInAsyncScope(work, undefined, argument);
  // A new scope costs half as much as a local call, and there is nothing to inherit yet.
  const scope = (spares![depth++] ??= new AsyncResource(TYPE));
  try {
    return scope.runInAsyncScope(work, undefined, argument);
  } finally {
    depth--;
  }
}

/**
 * Makes the body of an async generator run in the present async context, rather than in that of
 * whoever reads it. Any other value is left alone.
 */
export function keepContext<T>(value: T): T {
  const generator = value as AsyncGenerator & { [Symbol.toStringTag]?: string };
  if (generator?.[Symbol.toStringTag] !== "AsyncGenerator") return value;
  if (Object.hasOwn(generator, "next")) return value;
  const scope = new AsyncResource(TYPE);
  for (const method of ["next", "return", "throw"] as const) {
    const bound = scope.bind(generator[method].bind(generator));
    Reflect.defineProperty(generator, method, { value: bound, writable: true, configurable: true });
  }
  return value;
}
