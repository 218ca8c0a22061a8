import { messageOf } from "../../core/errors";
import type { Logger } from "../../core/logger";
import { Warnings } from "../../core/warnings";

/** Where trouble with telemetry is told. */
export type Warner = Pick<Logger, "warn">;

/** A warner for trouble that may come with every call, which holds back repeats. */
export function sparingly(target: Warner): Warner {
  const warnings = new Warnings(target as Logger);
  return {
    warn(...parts: unknown[]): void {
      warnings.warn("telemetry", parts.map(messageOf).join(" "));
    },
  };
}

/**
 * Runs `work` every `ms` milliseconds, without keeping the process alive or letting an error end
 * it. There is no timer unless `ms` is above 0.
 */
export function every(ms: number, warner: Warner, work: () => unknown): NodeJS.Timeout | undefined {
  if (!(ms > 0)) return undefined;
  const run = async (): Promise<void> => {
    try {
      await work();
    } catch (error) {
      warner.warn("A periodic report failed.", error);
    }
  };
  return setInterval(() => void run(), ms).unref();
}

/** Stops every plug-in, also if one of them fails. */
export async function stopAll(
  plugins: readonly { stop(): unknown }[] | undefined,
  warner: Warner,
): Promise<void> {
  await Promise.all(
    (plugins ?? []).map(async (plugin) => {
      try {
        await plugin.stop();
      } catch (error) {
        warner.warn(`${plugin.constructor.name} could not be stopped.`, error);
      }
    }),
  );
}
