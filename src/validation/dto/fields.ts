import { TransformationType, type TypeMetadata } from "class-transformer";
import { ValidationTypes } from "class-validator";
import type { Class } from "../../core/records";
import {
  looksInside,
  type RuleMetadata,
  rulesOf,
  transformerStorage,
  transformsOf,
} from "./metadata";

/** How one key of the input fills a property, as class-transformer's decorators say. */
export interface Field {
  /** The key in the input. */
  readonly key: string;
  /** The property of the instance; `@Expose({ name })` makes it differ from `key`. */
  readonly property: string;
  /** False for an excluded key, a method, or an accessor with no setter. */
  readonly writable: boolean;
  /** Whether its `@Transform` runs even if the input lacks the key. */
  readonly exposed: boolean;
  readonly typed: TypeMetadata | undefined;
  readonly transforms: ReturnType<typeof transformsOf>;
  /** Whether the value is sure to lose its unknown properties before any rule can see them. */
  readonly strips: boolean;
}

function isWritable(prototype: object | null, key: string): boolean {
  if (prototype === null) return true;
  const descriptor = Object.getOwnPropertyDescriptor(prototype, key);
  if (descriptor !== undefined) return descriptor.set !== undefined && key !== "__proto__";
  return isWritable(Object.getPrototypeOf(prototype) as object | null, key);
}

/** What the decorators of both libraries say of how to fill one class. */
export class Fields {
  /** The keys that have a rule or are exposed. */
  readonly declared: readonly Field[];
  /** `@Exclude()` on the class: only exposed keys are read. */
  readonly isClosed: boolean;
  /** Whether no decorator gives it rules, or says what to expose. */
  readonly isBare: boolean;
  private readonly rules: Map<string, RuleMetadata[]>;
  private readonly isWatched: boolean;
  private readonly exposed: string[];
  private readonly excluded: string[];

  constructor(readonly type: Class) {
    const storage = transformerStorage!;
    this.rules = rulesOf(type);
    this.isWatched = looksInside(type);
    this.isClosed = storage.getStrategy(type) === "excludeAll";
    this.excluded = storage.getExcludedProperties(type, TransformationType.PLAIN_TO_CLASS);
    this.exposed = storage
      .getExposedProperties(type, TransformationType.PLAIN_TO_CLASS)
      .map((property) => storage.findExposeMetadata(type, property).options?.name || property);
    const renamed = storage.getExposedMetadatas(type).flatMap(({ options }) => options?.name ?? []);
    const keys = new Set([...this.exposed, ...renamed, ...this.rules.keys()]);
    this.declared = Array.from(keys, (key) => this.at(key));
    this.isBare = keys.size + this.excluded.length === 0 && !this.isClosed;
  }

  /** The field for any key of the input. */
  at(key: string): Field {
    const { type } = this;
    const storage = transformerStorage!;
    const property = storage.findExposeMetadataByCustomName(type, key)?.propertyName ?? key;
    const exposed = this.exposed.includes(key);
    const isRead =
      (exposed || !this.isClosed) &&
      !this.excluded.includes(key) &&
      !storage.findExposeMetadata(type, key)?.options?.groups?.length;
    const transforms = transformsOf(type, property);
    const rules = this.rules.get(property) ?? [];
    return {
      key,
      property,
      writable: isRead && isWritable(type.prototype as object, property),
      exposed,
      typed: storage.findTypeMetadata(type, property),
      transforms,
      strips:
        !this.isWatched &&
        transforms.length === 0 &&
        !(property in (type.prototype as object)) &&
        rules.some((rule) => rule.type === ValidationTypes.NESTED_VALIDATION),
    };
  }
}
