import type { InjectionToken } from "tsyringe";
import { type BrokerOptions, ServiceBroker, type ServiceSchema } from "../index";
import { EventFailures, type RecordedFailure } from "./event-failures";
import { sortProviders, type TestProvider } from "./providers";
import { type RecordedCall, type RecordedEvent, Recorder } from "./recorder";
import { type Stub, Stubs } from "./stubs";

type Class = new (...args: never[]) => object;

/** The broker's options, and what to run on it. `logger` is off, and `dependencyTimeout` is 3000. */
export interface TestBrokerOptions extends Omit<BrokerOptions, "providers"> {
  /** Decorated classes and plain schemas. */
  services?: readonly (Class | ServiceSchema)[];
  /** The broker's providers, and overrides for this broker alone. Of two with one token, the later counts. */
  providers?: readonly TestProvider[];
  /** Answers for actions of services that are not in `services`, by full action name. */
  stubs?: Readonly<Record<string, Stub>>;
}

/** A broker that notes what it sends, and can stand in for other services. */
export class TestBroker extends ServiceBroker {
  /** The last 10,000 calls that this broker made, oldest first. */
  readonly calls: RecordedCall[];
  /** The last 10,000 events that this broker sent, oldest first, without the framework's own. */
  readonly emitted: RecordedEvent[];
  /** The last 10,000 failures of this broker's event handlers and listeners, oldest first. */
  readonly failures: RecordedFailure[];
  private readonly eventFailures: EventFailures;
  private readonly stubs = new Stubs(this);

  /** @internal */
  constructor(options: BrokerOptions, recorder: Recorder) {
    super({
      logger: false,
      // A missing service then fails with its name, before a test runner's usual 5 s are up.
      dependencyTimeout: 3000,
      ...options,
      callInterceptors: [...(options.callInterceptors ?? []), recorder],
    });
    this.calls = recorder.calls;
    this.emitted = recorder.events;
    const failures = (this.eventFailures = new EventFailures(options));
    this.failures = failures.list;
    this.handlerFailures.onEventFailure = (error, ctx): void => failures.add(error, ctx);
  }

  /** With `strict`, it rejects if an event handler has failed since the last time. */
  override async idle(): Promise<void> {
    await super.idle();
    this.eventFailures.raise();
  }

  /** With `strict`, it stops and then rejects if an event handler failed and `idle()` has not said so. */
  override async stop(): Promise<void> {
    await super.stop();
    this.eventFailures.raise();
  }

  /** Serves `action`, such as `"users.get"`, with `stub`, or changes the answer of an earlier stub. */
  stub(action: string, stub: Stub): Promise<void> {
    return this.stubs.set(action, stub);
  }
}

/** @internal A test broker with its providers, services and stubs, not yet started. */
export async function prepareBroker(
  { services = [], providers = [], stubs = {}, ...options }: TestBrokerOptions,
  recorder: Recorder,
): Promise<TestBroker> {
  const { opened, registered } = sortProviders(providers);
  const broker = new TestBroker({ ...options, providers: opened }, recorder);
  for (const { token, ...provider } of registered) {
    broker.container.register(token as InjectionToken, provider as { useValue: unknown });
  }
  // Together, so that a class which injects a later one gets the instance that serves.
  broker.register(...services.filter((service) => typeof service === "function"));
  for (const service of services) if (typeof service !== "function") broker.createService(service);
  for (const [action, stub] of Object.entries(stubs)) await broker.stub(action, stub);
  return broker;
}

/** Starts a broker for a test. Await `idle()` for its handlers to finish, and `stop()` at the end. */
export async function createTestBroker(options: TestBrokerOptions = {}): Promise<TestBroker> {
  const broker = await prepareBroker(options, new Recorder());
  try {
    await broker.start();
  } catch (error) {
    await Promise.allSettled([broker.stop()]);
    throw error;
  }
  return broker;
}
