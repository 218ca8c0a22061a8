interface Waiter {
  readonly proceed: () => void;
  next?: Waiter;
}

interface Line {
  running: number;
  first?: Waiter;
  last?: Waiter;
}

/** Lets a fixed number of tasks run for each key; the rest start in the order in which they came. */
export class Turns {
  private readonly lines = new Map<string, Line>();

  constructor(private readonly width: number) {}

  async run<T>(key: string, task: () => Promise<T>): Promise<T> {
    const line = this.lines.get(key) ?? { running: 0 };
    this.lines.set(key, line);
    if (line.running < this.width) line.running++;
    else {
      await new Promise<void>((proceed) => {
        const waiter = { proceed };
        if (line.first === undefined) line.first = waiter;
        else line.last!.next = waiter;
        line.last = waiter;
      });
    }
    try {
      return await task();
    } finally {
      const { first } = line;
      line.first = first?.next;
      if (first !== undefined) first.proceed();
      else if (--line.running === 0) this.lines.delete(key);
    }
  }
}
