import * as http from "node:http";
import * as https from "node:https";
import { connect, type Socket } from "node:net";
import { isLoopback, withoutBrackets } from "../../runner";

/** Milliseconds that a program has to take a connection, or to answer its health check. */
const PATIENCE = 2000;

/** Errors that speak of the program. Others, such as EMFILE, speak of the sidecar. */
const ABSENT = /^(ECONNREFUSED|EHOSTUNREACH|EHOSTDOWN|ENETUNREACH|ENOTFOUND|ETIMEDOUT)$/;
const OUR_OWN = /^(EMFILE|ENFILE|EADDRNOTAVAIL|ENOBUFS|ENOMEM|EAI_AGAIN)$/;

/** What a check found: the program is up, or why it is not, or nothing either way. */
export type Finding = "up" | "unknown" | { readonly reason: string };

/** Looks once, and tells `found` unless it is called off with the function that it returns. */
export type Check = (found: (finding: Finding) => void) => () => void;

function codesOf(error: Error): string[] {
  const { errors = [error] } = error as { errors?: Error[] };
  return errors.map((each: NodeJS.ErrnoException) => each.code ?? each.message);
}

function checkWith(
  open: (end: (finding: Finding) => void) => Socket | http.ClientRequest,
  onSilence: Finding,
): Check {
  return (found) => {
    let isOver = false;
    const callOff = (): void => {
      isOver = true;
      clearTimeout(timer);
      opened.destroy();
    };
    const end = (finding: Finding): void => {
      if (isOver) return;
      callOff();
      found(finding);
    };
    // An answer that came while the event loop was busy is read first.
    const timer = setTimeout(() => setImmediate(end, onSilence), PATIENCE);
    const opened = open(end);
    return callOff;
  };
}

/** Whether the server of `url` takes a connection. It sends nothing, so every program passes. */
export function connectCheck({ hostname, port, protocol }: URL): Check {
  const address = {
    host: withoutBrackets(hostname),
    port: Number(port || (protocol === "https:" ? 443 : 80)),
  };
  // On loopback, silence is a listener whose queue is full: a dead one would refuse.
  const onSilence = isLoopback(hostname) ? "unknown" : { reason: "no connection in time" };
  return checkWith(
    (end) =>
      connect(address, () => end("up")).on("error", (error) => {
        const reason = codesOf(error).find((code) => ABSENT.test(code));
        end(reason === undefined ? "unknown" : { reason });
      }),
    onSilence,
  );
}

/** Whether a GET of `url` is answered with 2xx. */
export function requestCheck(url: URL): Check {
  const { get } = url.protocol === "https:" ? https : http;
  return checkWith(
    (end) =>
      get(url, { agent: false }, (answer) => {
        const status = answer.on("error", () => {}).statusCode!;
        end(status >= 200 && status < 300 ? "up" : { reason: `status ${status}` });
      }).on("error", (error) => {
        const reason = codesOf(error).find((code) => !OUR_OWN.test(code));
        end(reason === undefined ? "unknown" : { reason });
      }),
    { reason: "no answer in time" },
  );
}
