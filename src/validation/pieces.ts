import { isPlainObject, type Values } from "../core/records";
import { MAX_DEPTH } from "./plain-data";

/** Values in one piece, roughly. */
const PIECE_SIZE = 1000;

/** Most values that an object's other fields may have, to be repeated in each of its pieces. */
const MAX_REPEATED = 4 * PIECE_SIZE;

/** How many values `value` holds, itself included. Counting stops soon after `limit`. */
export function sizeOf(value: unknown, limit: number, depth = 0): number {
  if (typeof value !== "object" || value === null || depth >= MAX_DEPTH) return 1;
  let size = 1;
  if (Array.isArray(value)) {
    for (let i = 0; i < value.length && size <= limit; i++) {
      const item: unknown = value[i];
      size += typeof item === "object" ? sizeOf(item, limit - size, depth + 1) : 1;
    }
  } else if (value.constructor === Object || isPlainObject(value)) {
    for (const key in value) {
      if (size > limit) break;
      const item = (value as Values)[key];
      size += typeof item === "object" ? sizeOf(item, limit - size, depth + 1) : 1;
    }
  }
  return size;
}

/**
 * Cuts a large value into small ones of the same form. Each piece has a stretch of one long list
 * or dictionary, and together they hold everything.
 */
export class Pieces {
  /** Where each stretch starts in the whole. */
  private readonly offsets = new WeakMap<object, number>();
  /** The values that are being cut, so that a circular one ends. */
  private readonly ancestors = new Set<unknown>();

  *of(value: unknown): Generator<unknown, void> {
    const { ancestors } = this;
    if (ancestors.has(value) || ancestors.size >= MAX_DEPTH || !isLarge(value)) {
      yield value;
      return;
    }
    ancestors.add(value);
    try {
      yield* Array.isArray(value) ? this.ofList(value) : this.ofObject(value as Values);
    } finally {
      ancestors.delete(value);
    }
  }

  /** The path in the whole value for a path in one of its pieces. */
  pathInWhole(piece: unknown, path: readonly string[]): string[] {
    let holder = piece as Values | undefined;
    return path.map((key) => {
      const offset = Array.isArray(holder) ? this.offsets.get(holder) : undefined;
      holder = holder?.[key] as Values | undefined;
      return offset !== undefined && /^\d+$/.test(key) ? String(Number(key) + offset) : key;
    });
  }

  /**
   * Replaces the item that `path` leads through, in the innermost stretch of a piece, with a value
   * that no schema accepts. Gives the path of that item.
   */
  spoil(piece: unknown, path: readonly string[]): string[] | undefined {
    let holder = piece as Values | undefined;
    let found: [stretch: Values, steps: number] | undefined;
    for (const [index, key] of path.entries()) {
      if (holder && this.offsets.has(holder)) found = [holder, index];
      holder = holder?.[key] as Values | undefined;
    }
    if (found === undefined) return undefined;
    const [stretch, steps] = found;
    Object.defineProperty(stretch, path[steps]!, { value: Symbol("spoiled") });
    return path.slice(0, steps + 1);
  }

  private *ofList(list: unknown[]): Generator<unknown, void> {
    for (const [start, items] of this.stretches(list)) {
      this.offsets.set(items, start);
      yield items;
    }
  }

  private *ofObject(object: Values): Generator<unknown, void> {
    const keys = Object.keys(object);
    const large = keys.filter((key) => isLarge(object[key]));
    const repeated = keys.reduce((sum, key) => sum + sizeOf(object[key], PIECE_SIZE), 0);
    if (large.length === 0 || repeated > MAX_REPEATED || keys.length > PIECE_SIZE / 4) {
      for (const [start, items] of this.stretches(Object.values(object))) {
        const stretch = Object.fromEntries(items.map((item, i) => [keys[start + i]!, item]));
        this.offsets.set(stretch, start);
        yield stretch;
      }
      return;
    }
    const emptied = large.map((key) => [key, Array.isArray(object[key]) ? [] : {}]);
    const rest = { ...object, ...(Object.fromEntries(emptied) as Values) };
    for (const key of large) {
      for (const piece of this.of(object[key])) yield { ...rest, [key]: piece };
    }
  }

  /** Runs of small items, and each piece of a large item alone, with the index of the first. */
  private *stretches(items: unknown[]): Generator<[number, unknown[]], void> {
    let start = 0;
    let size = 0;
    for (let i = 0; i < items.length; i++) {
      const own = sizeOf(items[i], PIECE_SIZE);
      if (size + own > PIECE_SIZE && i > start) {
        yield [start, items.slice(start, i)];
        [start, size] = [i, 0];
      }
      if (own <= PIECE_SIZE) size += own;
      else {
        for (const piece of this.of(items[i])) yield [i, [piece]];
        start = i + 1;
      }
    }
    if (start < items.length) yield [start, items.slice(start)];
  }
}

function isLarge(value: unknown): boolean {
  return sizeOf(value, PIECE_SIZE) > PIECE_SIZE;
}
