import { once } from "node:events";
import { get, type IncomingMessage } from "node:http";
import { readSettings } from "./settings";

/** Milliseconds that the sidecar has to answer. */
const PATIENCE = 4000;

/** Sets the exit code by whether the sidecar answers `/live`; for an image that holds no curl. */
export async function checkHealth(env: NodeJS.ProcessEnv): Promise<void> {
  try {
    const { host, port } = readSettings(env);
    const request = get({
      host: host === "0.0.0.0" ? "127.0.0.1" : host === "::" ? "::1" : host,
      port,
      path: "/live",
      headers: { host: "localhost" },
      agent: false,
      signal: AbortSignal.timeout(PATIENCE),
    });
    const [answer] = (await once(request, "response")) as [IncomingMessage];
    const { statusCode } = answer.resume();
    if (statusCode !== 200) throw new Error(`/live answered ${statusCode}`);
  } catch (error) {
    console.error(`isomer: The sidecar is not live: ${(error as Error).message}`);
    process.exitCode = 1;
  }
}
