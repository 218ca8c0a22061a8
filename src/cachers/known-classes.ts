import { createHash, randomUUID } from "node:crypto";

/** What JSON cannot describe and an entry can only name: a prototype, a class or a symbol. */
type Known = object | symbol;

const MAX_KNOWN = 10_000;
/** More classes than this with one name and source come from a factory that runs for each call. */
const MAX_TWINS = 100;

const BUILT_IN = /\{\s*\[native code\]\s*\}\s*$/;
const BUILT_IN_NAME = /^(Object|Array|Map|Set|Date|RegExp|\w*Error)$/;
const THIS_PROCESS = randomUUID();

/** All that this process has stored under each fingerprint. */
const known = new Map<string, Known[]>();
const fingerprints = new Map<Known, string>();

const classOf = (prototype: object): unknown =>
  Object.getOwnPropertyDescriptor(prototype, "constructor")?.value;

function sourceOf(thing: Known | null): string {
  if (thing === null) return "";
  if (typeof thing === "symbol") return thing.toString();
  if (typeof thing === "function") return Function.prototype.toString.call(thing);
  const Class = classOf(thing);
  const own = typeof Class === "function" ? sourceOf(Class) : Object.getOwnPropertyNames(thing);
  return `prototype ${String(own)} ${sourceOf(Object.getPrototypeOf(thing) as object | null)}`;
}

/**
 * The name under which an entry refers to `thing`. It holds a hash of the source, so that another
 * node takes it only for the same class. Classes that this cannot tell apart get names that only
 * this process knows.
 */
export function nameOfKnown(thing: Known): string {
  let fingerprint = fingerprints.get(thing);
  if (fingerprint === undefined) {
    const Class = typeof thing === "object" ? classOf(thing) : thing;
    const name = typeof Class === "function" ? Class.name : "";
    if (typeof Class === "function" && Class !== thing && BUILT_IN.test(sourceOf(Class)))
      return name;
    const hash = createHash("sha256").update(sourceOf(thing)).digest("base64url");
    fingerprint = `${name}@${hash.slice(0, 16)}`;
    const twins = known.get(fingerprint) ?? [];
    if (fingerprints.size === MAX_KNOWN || twins.length === MAX_TWINS) {
      throw new TypeError(
        `Too many classes or symbols like '${name}' have been stored in Redis. Return plain data instead.`,
      );
    }
    known.set(fingerprint, [...twins, thing]);
    fingerprints.set(thing, fingerprint);
  }
  const twins = known.get(fingerprint)!;
  return twins.length === 1
    ? fingerprint
    : `${fingerprint} ${THIS_PROCESS}/${twins.indexOf(thing)}`;
}

/** What `nameOfKnown` gave this name. Throws if this process has not stored such a thing yet. */
export function knownByName(name: string): Known {
  if (BUILT_IN_NAME.test(name)) {
    return (Reflect.get(globalThis, name) as { prototype: object }).prototype;
  }
  const found = known
    .get(name.replace(/ [\w-]+\/\d+$/, ""))
    ?.find((it) => nameOfKnown(it) === name);
  if (found === undefined) throw new TypeError(`'${name}' is not known here.`);
  return found;
}
