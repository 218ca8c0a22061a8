import { pbkdf2Sync, randomBytes } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import { rootOf, unpacked, which } from "../server-binaries";
import { freePort } from "../servers";
import { launch, LOGIN, makeHome, missing, supervise } from "./server-process";

/** Mosquitto from the PATH, or else from the distribution's packages. */
export function fetchMosquitto() {
  const file = which("mosquitto");
  return file ? { file, env: process.env } : unpacked("mosquitto");
}

/** Why Mosquitto cannot be started, if it cannot. */
export const MOSQUITTO_MISSING =
  which("mosquitto") || fs.existsSync(rootOf("mosquitto"))
    ? undefined
    : missing("Mosquitto", "Debian or Ubuntu");

function passwordLine() {
  const salt = randomBytes(12);
  const hash = pbkdf2Sync(LOGIN.password, salt, 101, 64, "sha512");
  return `${LOGIN.username}:$7$101$${salt.toString("base64")}$${hash.toString("base64")}`;
}

/** Starts Mosquitto with an open port, and one for TLS and `LOGIN` that keeps `secret` topics closed. */
export async function startMosquitto(...settings: string[]) {
  const [port, securePort] = [await freePort(), await freePort()];
  const home = makeHome("mosquitto");
  const acl = [`user ${LOGIN.username}`, "topic deny secret", "topic readwrite #"];
  const config = home.write(
    "mosquitto.conf",
    ...["per_listener_settings true", `user ${os.userInfo().username}`, ...settings],
    ...[`listener ${port} 127.0.0.1`, "allow_anonymous true"],
    ...[`listener ${securePort} 127.0.0.1`, `certfile ${home.certFile}`, `keyfile ${home.keyFile}`],
    `password_file ${home.write("passwords", passwordLine())}`,
    `acl_file ${home.write("acl", ...acl)}`,
  );
  const start = () => launch(fetchMosquitto(), ["-c", config], home.folder, /version \S+ running/);
  const url = `mqtt://127.0.0.1:${port}`;
  return { url, port, securePort, ca: home.ca, ...(await supervise(start, home.remove)) };
}
