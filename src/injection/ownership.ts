import type { Disposable } from "tsyringe";
import type { Registration } from "./tsyringe-internals";

/** A singleton of a parent container that a broker built, and that other brokers may use. */
interface Share {
  readonly registration: Registration;
  instance: unknown;
  /** What was built for it and can be disposed; that may include itself. */
  parts: Disposable[];
  readonly needs: Set<Share>;
  readonly holders: Set<Ownership>;
}

const shares = new WeakMap<Registration, Share>();

/**
 * Decides what a broker disposes. Left alone, tsyringe would have the first broker that stops
 * dispose a parent's singleton under all the others; here the last one that uses it does.
 */
export class Ownership {
  /** Dependencies come before what needs them. */
  private readonly held = new Set<Share>();
  private building: Share | undefined;

  constructor(private readonly built: Set<Disposable>) {}

  /** Runs `resolve` for a singleton of a parent container, and notes that this broker uses it. */
  share(registration: Registration, resolve: () => unknown): unknown {
    const share =
      registration.instance === undefined
        ? this.build(registration, resolve)
        : shares.get(registration);
    const instance = share?.instance === registration.instance ? share?.instance : undefined;
    // What the application built stays the application's.
    if (instance === undefined) return resolve();
    if (share!.parts.length + share!.needs.size > 0) {
      this.building?.needs.add(share!);
      this.hold(share!);
    }
    return instance;
  }

  /** Gives up everything. Returns what is now to be disposed, in order; undefined if it held nothing. */
  release(): Disposable[] | undefined {
    if (this.built.size + this.held.size === 0) return undefined;
    const due = [...this.built].reverse();
    for (const share of [...this.held].reverse()) {
      share.holders.delete(this);
      if (share.holders.size > 0) continue;
      due.push(...share.parts.toReversed());
      // A later broker must get a new one, not this disposed one.
      if (share.registration.instance === share.instance) share.registration.instance = undefined;
    }
    this.built.clear();
    this.held.clear();
    return due;
  }

  private build(registration: Registration, resolve: () => unknown): Share {
    const share: Share = {
      registration,
      instance: undefined,
      parts: [],
      needs: new Set(),
      holders: new Set(),
    };
    const outer = this.building;
    const before = this.built.size;
    this.building = share;
    try {
      share.instance = resolve();
    } finally {
      this.building = outer;
    }
    share.parts = [...this.built].slice(before);
    for (const part of share.parts) this.built.delete(part);
    shares.set(registration, share);
    return share;
  }

  private hold(share: Share): void {
    if (this.held.has(share)) return;
    for (const need of share.needs) this.hold(need);
    share.holders.add(this);
    this.held.add(share);
  }
}
