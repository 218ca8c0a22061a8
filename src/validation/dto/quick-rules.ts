import type { ValidationArguments, ValidatorConstraintInterface } from "class-validator";
import type { RuleMetadata } from "./metadata";

/** Everyday addresses, all of which `isEmail` accepts when they are short. It decides on the rest. */
const PLAIN_EMAIL = /^[\w+-]+(?:\.[\w+-]+)*@(?:[a-z\d]+(?:-+[a-z\d]+)*\.)+[a-z]{2,}$/i;

/** No part of an address this long can be over its own limit. */
const PLAIN_EMAIL_LENGTH = 64;

/** Items up to which searching a list is quicker than indexing it. */
const SHORT_LIST = 100;

/** `@ArrayUnique` calls `indexOf` for each item, which on a plain array takes quadratic time. */
class IndexedList extends Array<unknown> {
  #firsts: Map<unknown, number> | undefined;

  override indexOf(item: unknown): number {
    if (this.#firsts === undefined) {
      this.#firsts = new Map();
      for (let i = this.length - 1; i >= 0; i--) this.#firsts.set(this[i], i);
    }
    return Number.isNaN(item) ? -1 : (this.#firsts.get(item) ?? -1);
  }
}

/** Whether this is `@IsEmail()` with no options, and not a user's rule of that name. */
function isStockEmail(rule: RuleMetadata, validator: ValidatorConstraintInterface): boolean {
  const { name, constraints, propertyName: property } = rule;
  if (name !== "isEmail" || constraints?.length !== 1 || constraints[0] !== undefined) return false;
  const message = validator.defaultMessage?.({ constraints, property } as ValidationArguments);
  return message?.endsWith("$property must be an email") === true;
}

/** A built-in rule's code, made quicker where it is slow. Every verdict stays the same. */
export function quickened(
  rule: RuleMetadata,
  validator: ValidatorConstraintInterface,
): ValidatorConstraintInterface {
  const defaultMessage = validator.defaultMessage?.bind(validator);
  if (isStockEmail(rule, validator)) {
    return {
      defaultMessage,
      validate: (value: unknown, details) =>
        (typeof value === "string" &&
          value.length <= PLAIN_EMAIL_LENGTH &&
          PLAIN_EMAIL.test(value)) ||
        validator.validate(value, details),
    };
  }
  if (rule.name !== "arrayUnique") return validator;
  return {
    defaultMessage,
    validate(value: unknown, details): boolean | Promise<boolean> {
      const isLong = Array.isArray(value) && value.length > SHORT_LIST;
      return validator.validate(isLong ? IndexedList.from(value) : value, details);
    },
  };
}
