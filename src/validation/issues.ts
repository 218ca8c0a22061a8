import { ValidationError, type ValidationIssue } from "../core/errors";

/** Most issues that one error lists. */
const MAX_ISSUES = 100;

const ISSUES_IN_MESSAGE = 3;

/** The dotted path of `key` within `parent`; either may be empty. */
export function pathOf(parent: string, key: string): string {
  return parent === "" || key === "" ? parent + key : `${parent}.${key}`;
}

/** The one error that every kind of rules fails with. Its message starts as Moleculer's does. */
export function invalid(issues: readonly ValidationIssue[]): ValidationError {
  const named = issues
    .slice(0, ISSUES_IN_MESSAGE)
    .map(({ field, message }) => (message.includes(field) ? message : `${field}: ${message}`));
  if (issues.length > named.length) named.push(`and ${issues.length - named.length} more`);
  const message = `Parameters validation error! ${named.join("; ")}`.trimEnd();
  return new ValidationError(message, null, issues.slice(0, MAX_ISSUES));
}

/** The error for a value that should have been an object. */
export function notAnObject(field: string): ValidationError {
  return invalid([{ field, type: "object", message: `${field || "params"} must be an object` }]);
}
