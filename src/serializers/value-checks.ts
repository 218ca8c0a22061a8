import { types } from "node:util";
import type { Mistakes } from "../core/mistakes";
import { show } from "../core/names";
import type { Serializer } from "../core/serializer";
import { Serializers } from "./index";
import { kindOf, STREAM } from "./value-kinds";
import { type Finding, PROTO_KEY, type Query, search } from "./value-search";

/** Actions and events whose history is kept. Past that, it starts afresh. */
const MAX_PLACES = 10_000;

/** A `toJSON` may be costly. So many of each place's are followed, and then one in so many. */
const TO_JSON_SAMPLE = 100;

/** Kinds of value that one message lists. */
const MAX_KINDS = 5;

/** What a serializer does with the values of one kind. */
type Fate = "kept" | "changed" | "refused";

/** A small value of the same kind, whose fate does not depend on what it holds. */
function sampleOf(kind: string, value: unknown): unknown {
  if (kind === PROTO_KEY) return JSON.parse('{"__proto__":1}');
  if (types.isSet(value)) return new Set([1]);
  return types.isMap(value) ? new Map([[kind === "a Map" ? "a" : 1, 1]]) : value;
}

/** Tries it out, so that the answer holds for a user's own serializer too. */
function fateOf(serializer: Serializer, kind: string, value: unknown): Fate {
  try {
    const packet = { id: "0", success: true, data: [sampleOf(kind, value)], meta: {} };
    const bytes = Buffer.from(serializer.serialize(packet, "RES"));
    const [arrived] = (serializer.deserialize(bytes, "RES") as typeof packet).data;
    if (kind === PROTO_KEY) return Object.hasOwn(arrived!, "__proto__") ? "kept" : "changed";
    return kindOf(arrived) === kind ? "kept" : "changed";
  } catch {
    return "refused";
  }
}

function remedyFor(kind: string, value: unknown): string {
  if (kind === STREAM) {
    return "A stream travels only as a call's option 'stream', or as the whole result; send other values beside it, in params or headers.";
  }
  const keepers = Object.entries(Serializers)
    .filter(([, Class]) => fateOf(new Class(), kind, value) === "kept")
    .map(([name]) => name);
  return keepers.length === 0
    ? "Convert it to plain data."
    : `Convert it to plain data, or give every node a serializer that keeps it: ${keepers.join(", ")}.`;
}

function containsItself(start: object): boolean {
  const seen = new Set<unknown>();
  const add = (holder: unknown): void => {
    const isCollection = types.isSet(holder) || types.isMap(holder);
    for (const item of isCollection ? holder.values() : Object.values(holder as object)) {
      if (typeof item === "object" && item !== null) seen.add(item);
    }
  };
  add(start);
  for (const holder of seen) {
    if (holder === start) return true;
    add(holder);
  }
  return false;
}

function describe(place: string, root: string, { kind, path }: Finding): string {
  return `${show([root, ...path.toReversed()].join("."))} of ${show(place)} is ${kind}`;
}

/** Finds the values that would not reach another node as they are, and acts as `strict` says. */
export class ValueChecks {
  private readonly fates = new Map<string, Fate>();
  private readonly warned = new Set<string>();
  private readonly toJSONCounts = new Map<string, number>();
  private readonly changes = this.query((kind, value) => this.fateOf(kind, value) === "changed");
  private readonly refusals = this.query((kind, value) => this.fateOf(kind, value) === "refused");
  private readonly streams = this.query(() => false);
  /** The action or event that is being checked. */
  private place = "";

  constructor(
    private readonly serializer: Serializer,
    private readonly mistakes: Mistakes,
  ) {}

  /**
   * Throws if `value` holds a stream or, in a strict broker, anything that would change. Any other
   * broker warns of a change, once for each `place`. `root` begins the path in the message.
   */
  check(value: unknown, root: string, place: string): void {
    if (value === undefined) return;
    this.place = place;
    const change = search(value, this.changes);
    if (change === undefined) return;
    if (change.kind === undefined) return this.refuseCycle(change, root);
    const explain = (finding: Finding, outcome: string): string =>
      `${describe(place, root, finding)}${outcome}. ${remedyFor(finding.kind!, finding.value)}`;
    const stream = change.kind === STREAM ? change : search(value, this.streams);
    if (stream?.kind !== undefined) throw new TypeError(explain(stream, ""));
    if (stream !== undefined) return this.refuseCycle(stream, root);
    if (this.warned.has(place)) return;
    const message = this.oneOfEachKind(value, change)
      .map((finding) => explain(finding, ", which the serializer does not keep"))
      .join(" ");
    if (this.mistakes.isStrict) throw new TypeError(message);
    if (this.warned.size >= MAX_PLACES) this.warned.clear();
    this.warned.add(place);
    this.mistakes.warnOnce(`Another node gets a changed value: ${message}`, `value of ${place}`);
  }

  /** Says where `value` holds a kind that the serializer throws for, if it does. */
  findRefusal(value: unknown, root: string, place: string): string | undefined {
    this.place = place;
    const finding = value === undefined ? undefined : search(value, this.refusals);
    if (finding?.kind === undefined) return undefined;
    return `${describe(place, root, finding)}. ${remedyFor(finding.kind, finding.value)}`;
  }

  /** There is one warning, in which a harmless date must not hide an emptied set. */
  private oneOfEachKind(value: unknown, first: Finding): Finding[] {
    const found = [first];
    const others = this.query(
      (kind, item) => found.every((it) => it.kind !== kind) && this.changes.wants(kind, item),
    );
    while (found.length < MAX_KINDS) {
      const next = search(value, others);
      if (next?.kind === undefined) break;
      found.push(next);
    }
    return found;
  }

  /** A serializer may write a cycle, but no node reads one. What is only deep is the receiver's to refuse. */
  private refuseCycle({ value, path }: Finding, root: string): void {
    if (!containsItself(value as object)) return;
    const start = show([root, ...path.slice(-6).reverse(), "…"].join("."));
    throw new TypeError(`${start} of ${show(this.place)} is circular: an object contains itself.`);
  }

  private query(wants: Query["wants"]): Query {
    return {
      readsText: this.serializer.binary === true,
      wants: (kind, value) => kind === STREAM || wants(kind, value),
      followsToJSON: () => this.mistakes.isStrict || this.isSampled(),
    };
  }

  private isSampled(): boolean {
    const { toJSONCounts: counts, place } = this;
    const count = counts.get(place) ?? 0;
    if (counts.size >= MAX_PLACES) counts.clear();
    counts.set(place, count + 1);
    return count < TO_JSON_SAMPLE || count % TO_JSON_SAMPLE === 0;
  }

  private fateOf(kind: string, value: unknown): Fate {
    let fate = this.fates.get(kind);
    if (fate === undefined) this.fates.set(kind, (fate = fateOf(this.serializer, kind, value)));
    return fate;
  }
}
