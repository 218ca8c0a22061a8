import fs from "node:fs";
import path from "node:path";
import { rootOf, unpacked, which } from "../server-binaries";
import { freePort } from "../servers";
import { kill, launch, LOGIN, makeHome, missing, supervise, URL_LOGIN } from "./server-process";

const ROOT = rootOf("rabbitmq-server");

/** Why RabbitMQ cannot be started, if it cannot. */
export const RABBIT_MISSING = fs.existsSync(ROOT)
  ? undefined
  : missing("RabbitMQ", "Debian or Ubuntu");

const inside = (folder: string, start: string) =>
  path.join(
    folder,
    fs.readdirSync(folder).find((name) => name.startsWith(start))!,
  );

/** Unpacks RabbitMQ, with Erlang unless the system has it, and says where their programs are. */
export function fetchRabbit() {
  const { env } = unpacked("rabbitmq-server");
  const plugins = `${inside(path.join(ROOT, "usr/lib/rabbitmq/lib"), "rabbitmq_server")}/plugins`;
  const own = path.join(ROOT, "usr/lib/erlang");
  if (!fs.existsSync(path.join(own, "bin")))
    return { env, plugins, erl: which("erl")!, epmd: which("epmd")! };
  // The scripts that start Erlang hold the folder that the package would have installed it in.
  const bin = `${inside(own, "erts-")}/bin`;
  for (const script of [`${own}/bin/erl`, `${bin}/erl`]) {
    const text = fs.readFileSync(script, "latin1");
    const moved = text.replace(/ROOTDIR="?\/usr\/lib\/erlang"?/g, `ROOTDIR="${own}"`);
    if (moved !== text) fs.writeFileSync(script, moved, "latin1");
  }
  return { env, plugins, erl: `${own}/bin/erl`, epmd: `${bin}/epmd` };
}

/** Starts RabbitMQ with an open port and one for TLS. Both demand `LOGIN`. All of it is on loopback. */
export async function startRabbit(...settings: string[]) {
  const [port, securePort, mapperPort, nodePort] = await Promise.all([1, 2, 3, 4].map(freePort));
  const { erl, epmd, plugins, ...rest } = fetchRabbit();
  const home = makeHome("rabbit");
  const config = home.write(
    "rabbitmq.conf",
    `listeners.tcp.1 = 127.0.0.1:${port}`,
    `listeners.ssl.1 = 127.0.0.1:${securePort}`,
    `ssl_options.certfile = ${home.certFile}`,
    `ssl_options.keyfile = ${home.keyFile}`,
    `default_user = ${LOGIN.username}`,
    `default_pass = ${LOGIN.password}`,
    "default_permissions.configure = ^(?!secret).*",
    ...["default_permissions.read = .*", "default_permissions.write = .*"],
    ...["log.console = true", "log.file = false", "log.connection.level = error", ...settings],
  );
  const plugin = settings.some((line) => line.startsWith("mqtt.")) ? "rabbitmq_mqtt" : "";
  const env = {
    ...rest.env,
    HOME: home.folder,
    ERL_LIBS: plugins,
    ERL_EPMD_ADDRESS: "127.0.0.1",
    ERL_EPMD_PORT: String(mapperPort),
    // Also for the short-lived node that RabbitMQ starts to make sure of the port mapper.
    ERL_FLAGS:
      "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1} +sbwt none +sbwtdcpu none +sbwtdio none",
    RABBITMQ_HOME: path.dirname(plugins),
    RABBITMQ_NODENAME: "rabbit@localhost",
    RABBITMQ_DIST_PORT: String(nodePort),
    RABBITMQ_CONFIG_FILE: config,
    RABBITMQ_CONF_ENV_FILE: path.join(home.folder, "none"),
    RABBITMQ_ADVANCED_CONFIG_FILE: path.join(home.folder, "none.config"),
    RABBITMQ_PLUGINS_DIR: plugins,
    RABBITMQ_ENABLED_PLUGINS_FILE: home.write("plugins", `[${plugin}].`),
    RABBITMQ_MNESIA_BASE: path.join(home.folder, "data"),
    RABBITMQ_LOG_BASE: home.folder,
  };
  const mapper = await launch({ file: epmd, env }, ["-d"], home.folder, /epmd running/);
  const args = ["-noinput", "-boot", "start_sasl", "-s", "rabbit", "boot"];
  const server = await supervise(
    () => launch({ file: erl, env }, args, home.folder, /Server startup complete/),
    () => kill(mapper).then(home.remove),
  );
  const url = `amqp://${URL_LOGIN}@127.0.0.1:${port}`;
  return { url, port: port!, securePort: securePort!, ca: home.ca, ...server };
}
