import type { ValidationIssue } from "../core/errors";
import { isThenable } from "../core/records";
import type { StandardSchema } from "../core/schema";
import { invalid, MAX_COUNTED, MAX_ISSUES, pathOf } from "./issues";
import { Pieces, sizeOf } from "./pieces";

/** Values above which params are tried in pieces first. */
const LARGE = 10_000;

/** Rules of Zod, Valibot and ArkType that a piece may break although the whole keeps them. */
const NEEDS_WHOLE = /^(custom|(raw_|partial_)?check|check_items|raw_transform|predicate)$/;

interface Issue {
  message: string;
  path?: readonly (PropertyKey | { key: PropertyKey })[];
  /** The standard gives a rule no name; Zod and ArkType have `code`, Valibot has `type`. */
  code?: unknown;
  type?: unknown;
  /** Zod: what kind of value has the wrong size, and the issues of each member of a union. */
  origin?: unknown;
  errors?: unknown;
}

interface Result {
  value?: unknown;
  issues?: readonly Issue[];
}

/** Whether `rules` follows Standard Schema. ArkType's schemas are functions. */
export function isStandardSchema(rules: unknown): rules is StandardSchema {
  const standard = (rules as Partial<StandardSchema> | null | undefined)?.["~standard"];
  return typeof standard?.validate === "function";
}

function ruleOf({ code, type }: Issue): string | undefined {
  return [code, type].find((name) => typeof name === "string");
}

function keysOf({ path = [] }: Issue): string[] {
  return Array.from(path, (step) => String(typeof step === "object" ? step.key : step));
}

function issueOf(issue: Issue, field: string, keys: string[]): ValidationIssue {
  const type = ruleOf(issue) ?? "invalid";
  return { field: pathOf(field, keys.join(".")), type, message: issue.message };
}

/** How many faults of the whole value an issue of one piece stands for. */
function weightOf(issue: Issue): number {
  if (issue.origin === "array" || NEEDS_WHOLE.test(ruleOf(issue) ?? "")) return 0;
  if (issue.code !== "invalid_union" || !Array.isArray(issue.errors)) return 1;
  const members = (issue.errors as Issue[][]).map(totalWeightOf);
  return members.includes(0) ? 0 : members.reduce((sum, weight) => sum + weight, 1);
}

function totalWeightOf(issues: readonly Issue[]): number {
  return issues.reduce((sum, issue) => sum + weightOf(issue), 0);
}

async function issuesIn(schema: StandardSchema, piece: unknown): Promise<Issue[]> {
  try {
    return Array.from(((await schema["~standard"].validate(piece)) as Result).issues ?? []);
  } catch {
    // The user's own code may need the whole. If it throws for that too, the caller hears of it.
    return [];
  }
}

/** The issues of a piece, if there are many and the whole value is sure to have them too. */
async function floodIn(schema: StandardSchema, pieces: Pieces, piece: unknown): Promise<Issue[]> {
  const issues = await issuesIn(schema, piece);
  if (totalWeightOf(issues) > MAX_ISSUES) return issues.filter((issue) => weightOf(issue) > 0);
  if (issues.length <= MAX_ISSUES) return [];
  // These are refinements: of each item, or of a whole that the piece only stands in for. The
  // libraries skip the second kind once an item has the wrong type, so one is given that.
  const spoiled = pieces.spoil(piece, keysOf(issues[MAX_ISSUES]!))?.join(".");
  if (spoiled === undefined) return [];
  const again = await issuesIn(schema, piece);
  const isSpoiled = (issue: Issue): boolean => keysOf(issue).join(".") === spoiled;
  if (!again.some((issue) => isSpoiled(issue) && weightOf(issue) > 0)) return [];
  const sure = again.filter((issue) => !isSpoiled(issue) && issue.origin !== "array");
  return sure.length >= MAX_ISSUES / 2 ? sure : [];
}

/**
 * The standard has no way to stop a library, which keeps hundreds of bytes for each fault in three
 * bytes of input. So this tries a large value piece by piece, and throws if one is full of faults.
 */
async function refuseFlood(schema: StandardSchema, value: unknown, field: string): Promise<void> {
  const pieces = new Pieces();
  for (const piece of pieces.of(value)) {
    const issues = (await floodIn(schema, pieces, piece)).slice(0, MAX_ISSUES);
    const listed = issues.map((one) => issueOf(one, field, pieces.pathInWhole(piece, keysOf(one))));
    if (listed.length > 0) throw invalid(listed, false);
  }
}

/** Compiles a check that gives the schema's output. `field` prefixes the paths of its issues. */
export function compileStandardSchema(
  schema: StandardSchema,
  field: string,
): (value: unknown) => unknown {
  const standard = schema["~standard"];
  const settle = (result: unknown): unknown => {
    const { value, issues } = result as Result;
    if (!issues) return value;
    const counted = Array.from(issues).slice(0, MAX_COUNTED + 1);
    throw invalid(counted.map((issue) => issueOf(issue, field, keysOf(issue))));
  };
  const check = (value: unknown): unknown => {
    const result = standard.validate(value);
    return isThenable(result) ? Promise.resolve(result).then(settle) : settle(result);
  };
  return (value) =>
    sizeOf(value, LARGE) > LARGE
      ? refuseFlood(schema, value, field).then(() => check(value))
      : check(value);
}
