/**
 * Writes one function. Code of its own for each class lets V8 inline that class's rules, which is
 * several times faster than a shared loop over them.
 */
export class Source {
  private readonly values: unknown[] = [];

  /** The name by which the code can refer to `value`. */
  ref(value: unknown): string {
    return `$${this.values.push(value) - 1}`;
  }

  /** A string literal. It is the only way in which users' text enters the code. */
  text(value: string): string {
    return JSON.stringify(value);
  }

  /** The function that `code` spells; null where the runtime forbids code generation. */
  compile<F>(code: string): F | null {
    const names = this.values.map((_, index) => `const $${index} = values[${index}];`).join("\n");
    try {
      // eslint-disable-next-line @typescript-eslint/no-implied-eval
      const make = new Function("values", `"use strict";\n${names}\nreturn ${code}`);
      return (make as (values: unknown[]) => F)(this.values);
    } catch (error) {
      if ((error as Error).name === "EvalError") return null;
      throw error;
    }
  }
}
