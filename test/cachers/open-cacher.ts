import { type Cacher, Cachers, type RedisCacherOptions } from "../../src/cachers";
import { cleanUpAfterEach, recordingLogger, until } from "../support";

export const afterTest = cleanUpAfterEach();

/** An open Redis cacher, which is closed after the test, and its log. */
export async function open(options: RedisCacherOptions, namespace = "") {
  const cacher = new Cachers.Redis({ timeout: 10_000, ...options });
  const logger = recordingLogger();
  cacher.init({ namespace, logger });
  afterTest(() => cacher.close());
  await cacher.open();
  return { cacher, lines: logger.lines };
}

/** Resolves once the cacher stores and reads. */
export const caching = (cacher: Cacher) =>
  until(() => cacher.set("probe", 1).then(() => cacher.get("probe")));
