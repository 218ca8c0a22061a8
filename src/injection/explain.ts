import { messageOf, type ServiceSchemaError } from "../core/errors";
import type { Class } from "../core/records";
import { lineageOf, mistake, notesOf, recordedTypes } from "../decorators/annotations";
import { findPeerCopies } from "./peer-copies";

const NEEDS_METADATA = `compile with "emitDecoratorMetadata" (tsx and esbuild do not emit it)`;

// tsyringe reports causes as text only.
const FIXES: [cause: RegExp, fix: string][] = [
  [
    /TypeInfo not known for "(Object|Function)"/,
    "That parameter's type is no class at run time. Import its class without 'import type'; for an interface use @inject(token), and for a client @InjectClient(name). If two files import each other, use @InjectClient or @inject(delay(() => Class)).",
  ],
  [
    /TypeInfo not known for "(String|Number|Boolean|Array|Symbol|BigInt|Promise)"/,
    "A plain value needs a token: add @inject(token) to that parameter, and register the token.",
  ],
  [/TypeInfo not known for/, `Add @injectable() to that class, and ${NEEDS_METADATA}.`],
  [
    /unregistered dependency token/,
    "Register the token in broker.container, or in its parent, before the service is registered, or add it to the broker's 'providers'.",
  ],
  [
    /undefined constructor/,
    "That parameter's class was undefined when its file loaded, as happens when two files import each other. Use @InjectClient or @inject(delay(() => Class)).",
  ],
];

/** A token as a message shows it. */
export function nameOf(token: unknown): string {
  return typeof token === "function" ? token.name : String(token);
}

/** Turns a failure to build `target` into an error that also gives the likely fix. */
export function explainFailure(target: Class, cause: unknown): ServiceSchemaError {
  const reason = messageOf(cause).replace(/\s*\n\s*/g, " ");
  const fix = FIXES.find(([pattern]) => pattern.test(reason))?.[1];
  const lines = [`it cannot be built. ${reason}`, fix ?? [], findPeerCopies()];
  const problem = lines.flat().join("\n");
  return Object.assign(mistake(target, undefined, problem), { cause });
}

/** Throws where tsyringe would call a constructor without its arguments and say nothing. */
export function checkConstructor(target: Class): void {
  for (const level of lineageOf(target).reverse()) {
    if (recordedTypes(level) !== undefined) return;
    // The parameters of a foreign base class, such as EventEmitter, may well be optional.
    if (level.length > 0 && (level === target || notesOf(level) !== undefined)) {
      throw new Error(
        `The types of the constructor parameters of ${level.name} were not recorded. Add @injectable() to ${level.name}, and ${NEEDS_METADATA}.`,
      );
    }
  }
}
