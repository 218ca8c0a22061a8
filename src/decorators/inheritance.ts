import {
  type Decorated,
  emptyMethodNotes,
  lineageOf,
  type MethodNotes,
  mentionedClasses,
  mistake,
  notesOf,
  recordedTypes,
  type SharedNotes,
} from "./annotations";

/** A decorated method as the most derived class has it. */
export interface InheritedMethod extends MethodNotes {
  /** The last class that decorated it. */
  owner: Decorated;
  /** Its parameter types; undefined if the compiler recorded none. */
  types: unknown[] | undefined;
  mentions: (string | null)[];
}

/** The notes of a class together with those of its base classes. */
export interface InheritedNotes extends SharedNotes {
  methods: Map<string, InheritedMethod>;
}

function extend(base: SharedNotes, own: SharedNotes): SharedNotes {
  return {
    policies: new Map([...base.policies, ...own.policies]),
    interceptors: [...base.interceptors, ...own.interceptors],
    unchecked: base.unchecked ?? own.unchecked,
  };
}

/**
 * Lays each class's notes over its base's, changing neither. A method that repeats `@Action` or
 * `@Event` starts afresh; any other override adds to what it inherits. Throws a noted mistake.
 */
export function inheritedNotes(target: Decorated): InheritedNotes {
  let shared: SharedNotes = { policies: new Map(), interceptors: [] };
  const methods = new Map<string, InheritedMethod>();
  for (const owner of lineageOf(target)) {
    const notes = notesOf(owner);
    if (notes === undefined) continue;
    const [wrong] = notes.mistakes;
    if (wrong !== undefined) throw mistake(owner, wrong.method, wrong.problem);
    shared = extend(shared, notes);
    for (const [name, own] of notes.methods) {
      const afresh = own.actions.length + own.events.length > 0;
      const base = (afresh ? undefined : methods.get(name)) ?? emptyMethodNotes();
      methods.set(name, {
        ...extend(base, own),
        actions: [...base.actions, ...own.actions],
        events: [...base.events, ...own.events],
        parameters: new Map([...base.parameters, ...own.parameters]),
        owner,
        types: recordedTypes(owner.prototype as object, name),
        mentions: mentionedClasses(owner.prototype as object, name),
      });
    }
  }
  if (shared.unchecked) for (const method of methods.values()) method.unchecked = true;
  return { ...shared, methods };
}
