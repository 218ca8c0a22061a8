import { AsyncResource } from "node:async_hooks";
import { MAX_DELAY } from "./settings";

/** Something that happens at a set time. */
export interface Alarm {
  /** On the `performance.now()` clock. It must not change while the alarm is set. */
  readonly due: number;
  /** The queue's own note of the alarm's place; -1 while it is not set. */
  slot: number;
  /** `early` is true if the broker stopped first. It must not throw. */
  ring(early: boolean): void;
}

/** Any number of alarms on one timer: a timer for each call would cost more than the call. */
export class Alarms {
  private readonly heap: Alarm[] = [];
  /** The timer has the async context of whichever call armed it, which the others must not see. */
  private readonly scope = new AsyncResource("IsomerAlarms");
  private timer: NodeJS.Timeout | undefined = undefined;
  private timerDue = Infinity;
  private idleCheck: NodeJS.Immediate | undefined = undefined;

  set(alarm: Alarm): void {
    alarm.slot = this.heap.push(alarm) - 1;
    if (alarm.slot > 0) this.place(alarm, alarm.slot);
    if (alarm.due < this.timerDue) this.arm(alarm.due);
  }

  /** Does nothing if the alarm is not set. */
  clear(alarm: Alarm): void {
    const { slot } = alarm;
    if (slot < 0) return;
    alarm.slot = -1;
    const last = this.heap.pop()!;
    if (last !== alarm) this.place(last, slot);
    // The timer outlives a gap between two calls, but must not keep an idle process alive.
    else if (slot === 0) this.idleCheck ??= setImmediate(this.disarmIfIdle);
  }

  /** Rings every alarm now, and removes the timer. */
  ringAll(): void {
    this.ringUntil(Infinity, true);
    this.disarmIfIdle();
  }

  private readonly disarmIfIdle = (): void => {
    clearImmediate(this.idleCheck);
    this.idleCheck = undefined;
    if (this.heap.length === 0) this.arm(Infinity);
  };

  private readonly tick = (): void => {
    this.scope.runInAsyncScope(() => this.ringUntil(performance.now(), false));
    this.arm(this.heap[0]?.due ?? Infinity);
  };

  private ringUntil(time: number, early: boolean): void {
    for (let next = this.heap[0]; next !== undefined && next.due <= time; next = this.heap[0]) {
      this.clear(next);
      next.ring(early);
    }
  }

  private arm(due: number): void {
    clearTimeout(this.timer);
    this.timerDue = due;
    if (due === Infinity) return;
    const delay = Math.ceil(due - performance.now());
    this.timer = setTimeout(this.tick, Math.min(Math.max(delay, 1), MAX_DELAY));
  }

  /** Puts `alarm` into the hole at `slot`, moving it up or down to keep the heap in order. */
  private place(alarm: Alarm, slot: number): void {
    const { heap } = this;
    for (;;) {
      let other = (slot - 1) >> 1;
      if (slot === 0 || heap[other]!.due <= alarm.due) {
        other = 2 * slot + 1;
        if (other + 1 < heap.length && heap[other + 1]!.due < heap[other]!.due) other++;
        if (other >= heap.length || heap[other]!.due >= alarm.due) break;
      }
      (heap[slot] = heap[other]!).slot = slot;
      heap[other] = alarm;
      slot = other;
    }
    heap[slot] = alarm;
    alarm.slot = slot;
  }
}
