import { type Class, type Values } from "../core/records";
import type { ActionSchema, EventSchema, ScheduleSchema, ServiceSchema } from "../core/schema";
import { mistake } from "./annotations";
import { compileMethod, findSharedProblem } from "./compile-method";
import { inheritedNotes } from "./inheritance";
import { describeService } from "./service";

const HOOKS = ["created", "started", "stopped"];

/** Hooks that look their method up on the instance, where it may also be a property. */
function lifecycleHooks(): Values {
  const hooks = HOOKS.map((name) => {
    function hook(this: Values): unknown {
      const method = this[name];
      return typeof method === "function" ? method.call(this) : undefined;
    }
    return [name, hook] as const;
  });
  return Object.fromEntries(hooks);
}

/**
 * Turns a class with `@Service` into a new, plain schema, without building the class. Throws
 * `ServiceSchemaError`, naming the class and the method, for a mistake in its decorators.
 */
export function compileService(target: Class<object>): ServiceSchema {
  const description = describeService(target);
  const notes = inheritedNotes(target);
  const problem = findSharedProblem(notes);
  if (problem !== undefined) throw mistake(target, undefined, problem);

  // The setting that caches every action must take their headers and meta into its keys too.
  const defaults = new Map(notes.policies).set("cache", description.settings?.$cache);
  const actions = new Map<string, ActionSchema>();
  const events = new Map<string, EventSchema>();
  const schedules = new Map<string, ScheduleSchema>();
  for (const [method, methodNotes] of notes.methods) {
    if (HOOKS.includes(method)) {
      const fix = `Rename the method; @Action("${method}") keeps the action's name.`;
      throw mistake(target, method, `a lifecycle hook cannot also be a handler. ${fix}`);
    }
    const compiled = compileMethod(method, methodNotes, defaults);
    for (const action of compiled.actions) {
      const rival = actions.get(action.name!)?.method;
      if (rival !== undefined) {
        const clash = `the action '${action.name}' is already served by ${target.name}.${rival}.`;
        throw mistake(target, method, `${clash} Give one of them another name.`);
      }
      actions.set(action.name!, action);
    }
    for (const { name = method, ...schedule } of compiled.schedules) {
      if (schedules.has(name as string))
        throw mistake(
          target,
          method,
          `two schedules are named '${name as string}'. Give one a 'name'.`,
        );
      schedules.set(name as string, schedule as unknown as ScheduleSchema);
    }
    for (const event of compiled.events) {
      const twins = [...events.values()].filter(({ name }) => name === event.name);
      if (twins.some((twin) => twin.method === method && twin.group === event.group)) {
        throw mistake(target, method, `it has @Event("${event.name}") twice. Keep one.`);
      }
      // The key only has to be unique, and no pattern holds a space; `name` is the pattern.
      events.set(twins.length === 0 ? event.name! : `${event.name} ${twins.length + 1}`, event);
    }
  }

  return {
    ...description,
    useClass: target,
    actions: Object.fromEntries(actions),
    events: Object.fromEntries(events),
    ...(schedules.size > 0 && { schedules: Object.fromEntries(schedules) }),
    ...(notes.interceptors.length > 0 && { interceptors: notes.interceptors }),
    ...lifecycleHooks(),
  };
}
