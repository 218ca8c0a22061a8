import { AsyncLocalStorage } from "node:async_hooks";
import { setImmediate as nextTurn } from "node:timers/promises";
import { QueueIsFullError, type ServiceBroker, type ServiceReference } from "../index";
import { EarlyConnection } from "./early-connection";
import type { InitHooks } from "./init-hooks";
import { type Added, matcherOf, type NameMatcher, type NestServices } from "./nest-services";
import { type AsyncMethod, wrapMethods } from "./wrap-methods";

/** The broker's methods that send an event. */
export const SENDERS = ["emit", "broadcast"] as const;
const METHODS = [...SENDERS, "broadcastLocal", "call", "waitForServices"] as const;

/** Events that are kept until the broker has started. */
const MAX_HELD = 100_000;

/** How far Nest is: in constructors and factories, `onModuleInit`, or `onApplicationBootstrap`. */
type Phase = "building" | "initialising" | "bootstrapping" | "over";

const startups = new WeakMap<ServiceBroker, Startup>();

/**
 * Starts the broker after Nest's hooks, and makes it usable within them: events are held, and a
 * call or a wait brings forward as much of the start as it needs. Afterwards the broker's methods
 * are as they were.
 */
export class Startup {
  private phase: Phase = "building";
  private readonly held: (() => Promise<unknown>)[] = [];
  /** A `started` hook must not wait for the start that it is part of. */
  private readonly starting = new AsyncLocalStorage<true>();
  private readonly restore: () => void;
  private services!: NestServices;
  private hooks!: InitHooks;
  private early: EarlyConnection | undefined;
  private started: Promise<void> | undefined;
  private hasWarned = false;

  private constructor(private readonly broker: ServiceBroker) {
    this.restore = wrapMethods(
      broker,
      METHODS,
      (method, name) =>
        (...args) =>
          this.route(name, () => method(...args), args[0]),
    );
  }

  /** A broker's one start-up, which watches its methods from the first time that it is asked for. */
  static of(broker: ServiceBroker): Startup {
    if (!startups.has(broker)) startups.set(broker, new Startup(broker));
    return startups.get(broker)!;
  }

  /** Before the first `onModuleInit`. */
  initialise(services: NestServices, hooks: InitHooks): void {
    this.services = services;
    this.hooks = hooks;
    if (this.phase === "building") this.phase = "initialising";
  }

  /** After the last `onModuleInit`. */
  async register(): Promise<void> {
    await this.services.buildAll();
    // A connected broker would start them at once, before the remaining hooks.
    if (this.early === undefined) this.services.addAll();
    this.phase = "bootstrapping";
  }

  /** After the last `onApplicationBootstrap`. */
  start(): Promise<void> {
    const { started } = this;
    if (started !== undefined && this.phase !== "over") return started;
    this.end();
    return this.startBroker();
  }

  /** Stops the broker, however far its start has got. */
  async stop(): Promise<void> {
    this.end();
    const unsent = this.held.splice(0).length;
    if (unsent > 0) {
      this.broker.logger.warn(
        `${unsent} event(s) were never sent, as the application did not start. In a test, await init() first.`,
      );
    }
    await Promise.all([this.broker.stop(), this.early?.release()]);
  }

  /** After a failure. Nest closes nothing then, and a connection would keep the process alive. */
  async abandon(): Promise<void> {
    if (this.early !== undefined) await this.stop();
  }

  private end(): void {
    this.phase = "over";
    this.starting.disable();
    this.restore();
  }

  private async startBroker(): Promise<void> {
    const { broker, early } = this;
    if (early === undefined) await broker.start();
    else {
      this.services.addAll();
      await early.release();
      await early.started;
    }
    // The broker logs an event that cannot be sent.
    await Promise.allSettled(this.held.splice(0).map((send) => send()));
  }

  private route(
    name: (typeof METHODS)[number],
    run: AsyncMethod,
    subject: unknown,
  ): Promise<unknown> {
    const { phase, broker } = this;
    if (phase === "over") return run();
    if (phase === "bootstrapping") {
      if (this.starting.getStore()) return run();
      if (name === "broadcastLocal" && this.started === undefined) return this.hold(run, subject);
      this.started ??= this.starting.run(true, () => this.startBroker()).finally(() => this.end());
      return this.started.then(() => run());
    }
    // The application has started the broker itself.
    if (broker.state !== "created" && this.early === undefined) return run();
    if (name !== "call" && name !== "waitForServices") return this.hold(run, subject);
    if (phase === "initialising")
      return name === "call" ? this.call(run, subject) : this.wait(run, subject);
    if (!this.hasWarned) {
      this.hasWarned = true;
      broker.logger.warn(
        `broker.${name}() cannot reach a service while Nest builds the providers. Move it to onModuleInit or a later hook; in a test, await init() first.`,
      );
    }
    return run();
  }

  private hold(send: AsyncMethod, event: unknown): Promise<unknown> {
    if (this.held.length < MAX_HELD) return Promise.resolve(void this.held.push(send));
    const hint = `${MAX_HELD} events wait for the application to start. Send the rest from onApplicationBootstrap.`;
    return Promise.reject(new QueueIsFullError({ action: String(event) }, hint));
  }

  private async call(run: AsyncMethod, action: unknown): Promise<unknown> {
    await this.services.prepareCalls();
    if (this.phase !== "initialising") return this.route("call", run, action);
    const isFromStartedHook = this.starting.getStore() === true;
    const added = await this.reach((name) => String(action).startsWith(`${name}.`));
    const due = added.filter(({ isNew }) => isNew || !isFromStartedHook).map(({ name }) => name);
    await this.unlessStartFails(() => this.services.whenStarted(due));
    return run();
  }

  private async wait(run: AsyncMethod, references: unknown): Promise<unknown> {
    const hook = this.hooks.current;
    await nextTurn();
    // A wait that its hook has left behind holds nothing up, and ends with the ordinary start.
    if (hook?.hasEnded === true && !this.starting.getStore()) return run();
    await this.services.prepareCalls();
    if (this.phase === "initialising") await this.reach(matcherOf(references as ServiceReference));
    return this.unlessStartFails(run);
  }

  /** Connects, and adds those of the application's services that are wanted. */
  private reach(isWanted: NameMatcher): Promise<Added[]> {
    return this.starting.run(true, async () => {
      await (this.early ??= new EarlyConnection(this.broker)).connected;
      return this.services.addEarly(isWanted);
    });
  }

  /** A failed start cancels all waits; its own error says more than theirs. */
  private async unlessStartFails<T>(wait: () => Promise<T>): Promise<T> {
    const { broker, early } = this;
    const check = async (): Promise<void> => {
      if (broker.state === "stopping" || broker.state === "stopped")
        await Promise.all([early?.started, early?.release()]);
    };
    if (broker.state !== "starting") await check();
    return wait().catch(async (error: unknown) => {
      await check();
      throw error;
    });
  }
}
