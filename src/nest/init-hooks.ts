import { AsyncLocalStorage } from "node:async_hooks";
import type { OnModuleInit } from "@nestjs/common";
import { ServiceSchemaError } from "../index";
import type { InstanceWrapper, NestModule } from "./nest-internals";
import { isRequestScoped } from "./providers";
import { wrapMethods } from "./wrap-methods";

/** The `onModuleInit` of one provider. */
export interface InitHook {
  /** The name of the provider's class. */
  readonly owner: string;
  /** The hooks that have to end before a service that this one waits for can start. */
  readonly awaits: Set<InitHook>;
  /** Undefined until it has begun. */
  result?: Promise<unknown>;
  hasEnded: boolean;
  run(): Promise<unknown>;
}

function injectedInto(wrapper: InstanceWrapper): InstanceWrapper[] {
  const properties = (wrapper.getPropertiesMetadata() ?? []).map((each) => each.wrapper);
  const lists = [wrapper.getCtorMetadata(), properties, wrapper.getEnhancersMetadata()];
  return lists.flatMap((list) => list ?? []).filter(Boolean);
}

function waitsFor(hook: InitHook, other: InitHook): boolean {
  return hook === other || [...hook.awaits].some((each) => waitsFor(each, other));
}

/**
 * Follows the `onModuleInit` hooks of an application. Nest runs them in turn, so one that waits for
 * a service would hold up the very hooks that the service needs; those can be run ahead of time.
 */
export class InitHooks {
  private readonly hooks = new Map<unknown, InitHook>();
  private readonly running = new AsyncLocalStorage<InitHook>();
  private readonly undoings: (() => void)[] = [];

  /** `onFailure` is awaited before Nest hears that a hook has failed. */
  constructor(private readonly onFailure: () => Promise<void>) {}

  /** The hook that the calling code stems from. */
  get current(): InitHook | undefined {
    return this.running.getStore();
  }

  /** Has to come before Nest runs the first hook. */
  watch(modules: readonly NestModule[]): void {
    for (const { providers, controllers, injectables } of modules) {
      for (const wrapper of [providers, controllers, injectables].flatMap((all) => [
        ...all.values(),
      ])) {
        if (isRequestScoped(wrapper) || wrapper.isTransient) continue;
        const instance = wrapper.instance as Partial<OnModuleInit> | undefined;
        if (typeof instance?.onModuleInit === "function" && !this.hooks.has(instance))
          this.follow(instance);
      }
    }
  }

  /** Leaves the providers as they were. */
  release(): void {
    for (const undo of this.undoings.splice(0)) undo();
    this.running.disable();
  }

  /**
   * Resolves once the hooks of `wrappers` and of all that they inject have ended, except for those
   * that wait for the calling hook. One that has not begun runs now, and not again in its turn.
   */
  async finish(wrappers: readonly InstanceWrapper[]): Promise<void> {
    const caller = this.current;
    /** For each provider, whether it or something that it injects waits for the caller. */
    const stuck = new Map<InstanceWrapper, boolean>();
    const visit = async (wrapper: InstanceWrapper): Promise<boolean> => {
      if (stuck.has(wrapper)) return stuck.get(wrapper)!;
      stuck.set(wrapper, false);
      let isStuck = false;
      for (const each of injectedInto(wrapper)) isStuck = (await visit(each)) || isStuck;
      const hook = this.hooks.get(wrapper.instance);
      if (hook !== undefined && !hook.hasEnded) {
        if (caller !== undefined && waitsFor(hook, caller)) isStuck = true;
        else if (isStuck && hook.result === undefined) {
          throw new ServiceSchemaError(
            `${caller!.owner}.onModuleInit waits for a service that needs ${hook.owner}, whose onModuleInit has to come after it. Move the call or the wait to onApplicationBootstrap.`,
          );
        } else {
          caller?.awaits.add(hook);
          await (hook.result ?? hook.run()).finally(() => caller?.awaits.delete(hook));
        }
      }
      stuck.set(wrapper, isStuck);
      return isStuck;
    };
    for (const wrapper of wrappers) await visit(wrapper);
  }

  private follow(instance: object): void {
    const undo = wrapMethods(instance, ["onModuleInit"], (method) => {
      const hook: InitHook = {
        owner: instance.constructor?.name ?? "A provider",
        awaits: new Set(),
        hasEnded: false,
        run: () =>
          (hook.result = this.running
            .run(hook, async () => method())
            .finally(() => (hook.hasEnded = true))),
      };
      this.hooks.set(instance, hook);
      let hasHadTurn = false;
      return () => {
        const result = (hasHadTurn ? undefined : hook.result) ?? hook.run();
        hasHadTurn = true;
        return result.catch(async (error: unknown) => {
          await this.onFailure();
          throw error;
        });
      };
    });
    this.undoings.push(undo);
  }
}
