import { isRecord, isThenable, pathReader, type Values } from "../core/records";
import { notAnObject, pathOf } from "./issues";

/** A copy of `source`, of the same class, with `value` at the end of `steps`. */
function withValue(source: unknown, steps: string[], value: unknown, field: string): unknown {
  const [step, ...rest] = steps;
  if (step === undefined) return value;
  const holder = source ?? {};
  if (!isRecord(holder) && !(field !== "" && Array.isArray(holder))) throw notAnObject(field);
  const copy: unknown = Array.isArray(holder)
    ? [...(holder as unknown[])]
    : Object.setPrototypeOf({ ...holder }, Object.getPrototypeOf(holder) as object | null);
  const inner = Object.hasOwn(holder, step) ? (holder as Values)[step] : undefined;
  return Object.defineProperty(copy, step, {
    value: withValue(inner, rest, value, pathOf(field, step)),
    enumerable: true,
    writable: true,
    configurable: true,
  });
}

/** Applies `check` to the param at a key or dotted path. The params that were given stay unchanged. */
export function checkAtKey(
  key: string,
  check: (value: unknown) => unknown,
): (params: unknown) => unknown {
  const read = pathReader(key);
  const steps = key.split(".");
  return (given) => {
    const params = given ?? {};
    if (!isRecord(params)) throw notAnObject("");
    const put = (value: unknown): unknown =>
      withValue(params, params[key] === undefined ? steps : [key], value, "");
    const checked = check(read(params));
    return isThenable(checked) ? Promise.resolve(checked).then(put) : put(checked);
  };
}
