import type { Definition } from "../core/definitions";

/** A policy's state for each action or event handler, made on first use and dropped with it. */
export class PerDefinition<T extends object> {
  private readonly states = new WeakMap<Definition, T>();
  private lastDefinition: Definition | undefined = undefined;
  private lastState: T | undefined = undefined;

  constructor(private readonly create: (definition: Definition) => T) {}

  get(definition: Definition): T {
    if (definition === this.lastDefinition) return this.lastState!;
    let state = this.states.get(definition);
    if (state === undefined) this.states.set(definition, (state = this.create(definition)));
    this.lastDefinition = definition;
    return (this.lastState = state);
  }
}
