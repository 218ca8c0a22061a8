import { execFile } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { promisify } from "node:util";
import { parse } from "yaml";
import { readSettings } from "../../src/sidecar/settings";
import { describeUnless, until, which } from "../support";
import { PricesService } from "./fixtures/prices";
import { cleanUp, clientOf, root, startProcess, startSidecar } from "./support";

const samples = path.join(root, "samples/sidecar");
const read = (file: string) => fs.readFileSync(path.join(samples, file), "utf8");
const SIDECAR_TOKEN = "secret";

/** `go run` would leave the program behind when it is killed. */
async function compileGo(file: string) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "isomer-go-"));
  cleanUp(() => fs.rmSync(folder, { recursive: true, force: true }));
  const env = { ...process.env, CGO_ENABLED: "0", GOPROXY: "off" };
  await promisify(execFile)("go", ["build", "-o", path.join(folder, "service"), file], { env });
  return path.join(folder, "service");
}

for (const [name, language, program, file] of [
  ["python", "Python", "python3", "python/service.py"],
  ["go", "Go", "go", "go/service.go"],
  ["ruby", "Ruby", "ruby", "ruby/service.rb"],
  ["php", "PHP", "php", "php/service.php"],
]) {
  describeUnless(
    which(program) ? undefined : `${program} is not installed`,
    `the ${language} sample`,
    () => {
      test("registers, serves, calls back and hears an event", async () => {
        const { broker, url } = await startSidecar({
          env: { SIDECAR_TOKEN },
          services: [PricesService],
        });
        const source = path.join(samples, file);
        const env = { PATH: process.env.PATH, SIDECAR_URL: url, SIDECAR_TOKEN };
        const service =
          name === "go"
            ? startProcess(await compileGo(source), [], { env })
            : startProcess(program, [source], { env });
        await service.printed(/Registered/);

        expect(await broker.call(`${name}.greet`, { name: "Zoë" })).toBe(
          `Hello Zoë, from ${language}`,
        );
        await expect(broker.call(`${name}.greet`, {})).rejects.toMatchObject({ code: 422 });
        const quote = await broker.call(
          `${name}.quote`,
          { quantity: 2 },
          { meta: { currency: "EUR" } },
        );
        expect(quote).toEqual({ total: 6, currency: "EUR" });
        await expect(broker.call(`${name}.quote`, { quantity: 0 })).rejects.toMatchObject({
          name: "ValidationError",
          data: [{ field: "quantity" }],
        });

        const welcomed: unknown[] = [];
        broker.on("user.welcomed", (payload) => welcomed.push(payload));
        await broker.emit("user.created", { name: "Zoë" });
        await until(() => welcomed.length);
        expect(welcomed).toEqual([{ name: "Zoë", by: name }]);
      }, 120_000);
    },
  );
}

describe("the deployment samples", () => {
  const pod = parse(read("pod.yaml"));
  const [sidecar, service] = pod.spec.containers;

  test("the Dockerfile copies files that exist, and runs the executable", () => {
    const copies = [...read("Dockerfile").matchAll(/^COPY (?!--from)(.+) \S+$/gm)].flatMap(
      ([, files]) => files.split(" "),
    );
    expect(copies).toContain("scripts/build-sidecar.mjs");
    expect(copies.filter((file) => !fs.existsSync(path.join(root, file)))).toEqual([]);
    expect(read("Dockerfile")).toMatch(/^ENTRYPOINT \["isomer-sidecar"\]$/m);
  });

  test("the Compose file names the Dockerfile, and settings that the sidecar accepts", () => {
    const { build, environment, ports } = parse(read("compose.yaml")).services.sidecar;
    expect(path.resolve(samples, build.context, build.dockerfile)).toBe(
      path.join(samples, "Dockerfile"),
    );
    const { port } = readSettings({
      ...environment,
      SIDECAR_TOKEN: environment.SIDECAR_TOKEN && "t",
    });
    expect(ports).toEqual([`127.0.0.1:${port}:${port}`]);
  });

  test("the pod's settings are accepted, and its probes need no token", async () => {
    const { port } = readSettings(
      Object.fromEntries(sidecar.env.map(({ name, value = "t" }) => [name, value])),
    );
    const { get } = await startSidecar({ env: { SIDECAR_TOKEN } });
    for (const { httpGet } of [sidecar.livenessProbe, sidecar.readinessProbe]) {
      expect([httpGet.port, (await get(httpGet.path)).status]).toEqual([port, 200]);
    }
  });

  describeUnless(
    which("python3") ? undefined : "python3 is not installed",
    "the pod's probe of the program",
    () => {
      test("passes only while the service is registered", async () => {
        const { url } = await startSidecar({ env: { SIDECAR_TOKEN } });
        const [command, ...args] = service.livenessProbe.exec.command;
        const env = { PATH: process.env.PATH, SIDECAR_URL: url, SIDECAR_TOKEN };
        expect(await startProcess(command, args, { env }).exited).toBe(1);
        await clientOf(url, { authorization: `Bearer ${SIDECAR_TOKEN}` }).register({
          name: "python",
        });
        expect(await startProcess(command, args, { env }).exited).toBe(0);
      });
    },
  );
});
