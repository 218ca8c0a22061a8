import { ValidationError, type ValidationIssue } from "../core/errors";

/** Most issues that one error lists. */
export const MAX_ISSUES = 100;

/** Issues after which a check stops looking for more. */
export const MAX_COUNTED = 1000;

/** Most characters of an issue's path or message; either can quote the input. */
const MAX_TEXT = 1000;

const ISSUES_IN_MESSAGE = 3;

/** The dotted path of `key` within `parent`; either may be empty. */
export function pathOf(parent: string, key: string): string {
  return parent === "" || key === "" ? parent + key : `${parent}.${key}`;
}

function shortened(text: string): string {
  return text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT - 1)}…` : text;
}

/**
 * The one error that every kind of rules fails with. Its message starts as Moleculer's does.
 * `isComplete` is false if the check stopped early.
 */
export function invalid(
  issues: readonly ValidationIssue[],
  isComplete = issues.length <= MAX_COUNTED,
): ValidationError {
  const listed = issues.slice(0, MAX_ISSUES).map(({ field, type, message }) => ({
    field: shortened(field),
    type,
    message: shortened(String(message)),
  }));
  const named = listed
    .slice(0, ISSUES_IN_MESSAGE)
    .map(({ field, message }) => (message.includes(field) ? message : `${field}: ${message}`));
  if (!isComplete) named.push("and many more");
  else if (issues.length > named.length) named.push(`and ${issues.length - named.length} more`);
  const message = `Parameters validation error! ${named.join("; ")}`.trimEnd();
  return new ValidationError(message, null, listed);
}

/** The error for a value that should have been an object. */
export function notAnObject(field: string): ValidationError {
  return invalid([{ field, type: "object", message: `${field || "params"} must be an object` }]);
}
