import type { Broker } from "../common/forward";
import type { Loose, LooseFunction } from "../common/loose";

/** The file of the package `moleculer-repl`; undefined if it is not installed. */
export function findRepl(): string | undefined {
  try {
    return require.resolve("moleculer-repl", { paths: [process.cwd(), __dirname] });
  } catch {
    return undefined;
  }
}

/** Opens that package's shell, or logs how to get it. */
export function openRepl(broker: Broker): Loose {
  const file = findRepl();
  if (file === undefined) {
    return broker.logger.error("Run 'npm install moleculer-repl' to use repl().");
  }
  return (require(file) as LooseFunction)(broker, broker.options.replOptions);
}
