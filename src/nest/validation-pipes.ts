import {
  type ArgumentMetadata,
  DefaultValuePipe,
  type PipeTransform,
  type Type,
  ValidationPipe,
} from "@nestjs/common";
import type * as transformer from "class-transformer";
import type * as validator from "class-validator";

type Values = Record<string, unknown>;

/** The options with which a pipe accepts what a class's rules, taken as they are, refuse. */
const RELAXING = [
  "groups",
  "strictGroups",
  "skipMissingProperties",
  "skipNullProperties",
  "skipUndefinedProperties",
];

/** Whether a pipe is Nest's `ValidationPipe`, or a subclass that leaves its work as it is. */
export function isStockValidationPipe(pipe: PipeTransform | undefined): boolean {
  return pipe?.transform === ValidationPipe.prototype.transform;
}

/** Whether a pipe is a `ValidationPipe` that judges or converts otherwise than Isomer would. */
export function hasOwnVerdict(pipe: PipeTransform): boolean {
  if (!(pipe instanceof ValidationPipe)) return false;
  const { validatorOptions, transformOptions, expectedType } = pipe as unknown as Values;
  const relaxes = RELAXING.some((name) => (validatorOptions as Values | undefined)?.[name]);
  return relaxes || transformOptions !== undefined || expectedType !== undefined;
}

/** Whether a pipe may check a value whose type has no rules. Any pipe of the user's may. */
export function mayCheck(pipe: PipeTransform, hasSchema: boolean): boolean {
  if (isStockValidationPipe(pipe)) return Reflect.get(pipe, "expectedType") !== undefined;
  // By its name, as Nest 11 has no such class.
  if (pipe.constructor?.name === "StandardSchemaValidationPipe") return hasSchema;
  return !(pipe instanceof DefaultValuePipe);
}

/** Removes, as Isomer's validation does, each property that has no rule or no value. */
function prune(value: unknown, seen: Set<unknown>): void {
  if (typeof value !== "object" || value === null || seen.has(value)) return;
  seen.add(value);
  if (Array.isArray(value) || value instanceof Set || value instanceof Map) {
    for (const item of value.values()) prune(item, seen);
    return;
  }
  const { getMetadataStorage, ValidationTypes } = require("class-validator") as typeof validator;
  const type = (Reflect.getPrototypeOf(value) ?? {}).constructor;
  const rules = getMetadataStorage().getTargetValidationMetadatas(type, "", false, false);
  if (rules.length === 0) return;
  for (const [key, field] of Object.entries(value)) {
    const own = rules.filter(({ propertyName }) => propertyName === key);
    if (own.length === 0 || field === undefined) Reflect.deleteProperty(value, key);
    else if (own.some((rule) => rule.type === ValidationTypes.NESTED_VALIDATION))
      prune(field, seen);
  }
}

/** Has a `ValidationPipe` check a value, and gives the instance that the pipe found valid. */
export async function buildWith(
  pipe: PipeTransform,
  value: unknown,
  metadata: ArgumentMetadata,
): Promise<unknown> {
  const type = (Reflect.get(pipe, "expectedType") ?? metadata.metatype) as Type<object>;
  // A subclass may have private fields, which a derived object would lack.
  const building =
    Reflect.getPrototypeOf(pipe) === ValidationPipe.prototype
      ? (Object.create(pipe, { isTransformEnabled: { value: true } }) as PipeTransform)
      : pipe;
  let built: unknown = await building.transform(value, metadata);
  if (!(built instanceof type)) {
    const { plainToInstance } = require("class-transformer") as typeof transformer;
    const options = Reflect.get(pipe, "transformOptions") as transformer.ClassTransformOptions;
    built = plainToInstance(type, built ?? {}, options);
  }
  // A subclass's result may be the caller's own instance.
  if (built !== value) prune(built, new Set());
  return built;
}
