import { execFile, execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { promisify } from "node:util";
import { parse } from "yaml";
import { readSettings } from "../../src/sidecar/settings";
import { describeUnless, until, which } from "../support";
import { PricesService } from "./fixtures/prices";
import { root, startProcess, startSidecar, temporaryFolder } from "./support";

const samples = path.join(root, "samples/sidecar");
const read = (file: string) => fs.readFileSync(path.join(samples, file), "utf8");
const SIDECAR_TOKEN = "secret";

/** Compilers keep their work here from one run to the next. */
const cache = path.join(root, "node_modules/.cache/isomer-samples");
const DENO = { DENO_DIR: path.join(cache, "deno"), DENO_NO_UPDATE_CHECK: "1", NO_COLOR: "1" };
const GSON = process.env.GSON_JAR ?? "/usr/share/java/gson.jar";

/** `go run` and its like would leave the program behind when they are killed. */
async function compiled(output: string, command: string, args: string[], env = {}) {
  fs.mkdirSync(cache, { recursive: true });
  await promisify(execFile)(command, args, { cwd: cache, env: { ...process.env, ...env } });
  return [path.join(cache, output)];
}

const missing = (program: string, how: string) =>
  which(program) ? undefined : `${program} is not installed; get it with '${how}'`;

const LANGUAGES: [string, string | undefined, (folder: string) => string[] | Promise<string[]>][] =
  [
    [
      "Python",
      missing("python3", "apt-get install python3"),
      (at) => ["python3", `${at}/service.py`],
    ],
    ["Ruby", missing("ruby", "apt-get install ruby"), (at) => ["ruby", `${at}/service.rb`]],
    ["PHP", missing("php", "apt-get install php-cli"), (at) => ["php", `${at}/service.php`]],
    [
      "Go",
      missing("go", "apt-get install golang-go"),
      (at) =>
        compiled("go", "go", ["build", "-o", "go", `${at}/service.go`], {
          CGO_ENABLED: "0",
          GOPROXY: "off",
        }),
    ],
    [
      "Rust",
      missing("cargo", "apt-get install cargo"),
      (at) =>
        compiled("rust/debug/service", "cargo", [
          "build",
          "--locked",
          "--manifest-path",
          `${at}/Cargo.toml`,
          "--target-dir",
          "rust",
        ]),
    ],
    [
      "Crystal",
      missing("crystal", "apt-get install crystal"),
      (at) =>
        compiled(
          "crystal",
          "crystal",
          [
            "build",
            "--no-debug",
            "-Dwithout_openssl",
            "-Dwithout_zlib",
            "-o",
            "crystal",
            `${at}/service.cr`,
          ],
          {
            CRYSTAL_CACHE_DIR: path.join(cache, "crystal-cache"),
          },
        ),
    ],
    [
      "Java",
      missing("javac", "apt-get install default-jdk-headless") ??
        (fs.existsSync(GSON)
          ? undefined
          : "Gson is missing; set GSON_JAR, or get it with 'apt-get install libgoogle-gson-java'"),
      (at) => ["java", "-XX:TieredStopAtLevel=1", "-cp", GSON, `${at}/Service.java`],
    ],
    [
      "Deno",
      missing("deno", "npm install --global deno"), // npm's `deno` is a script that starts the real one.
      (at) => [
        execFileSync("deno", ["eval", "console.log(Deno.execPath())"], {
          encoding: "utf8",
          env: { ...process.env, ...DENO },
        }).trim(),
        "run",
        "--check",
        "--no-config",
        "-NE",
        `${at}/service.ts`,
      ],
    ],
  ];

for (const [language, reason, prepare] of LANGUAGES) {
  const name = language.toLowerCase();
  describeUnless(reason, `the ${language} sample`, () => {
    test("registers, serves, calls back and hears an event", async () => {
      const [command, ...args] = await prepare(path.join(samples, name));
      const { broker, url, get } = await startSidecar({
        env: { SIDECAR_TOKEN, SIDECAR_HEALTH_INTERVAL: "20" },
        services: [PricesService],
      });
      const env = { PATH: process.env.PATH, SIDECAR_URL: url, SIDECAR_TOKEN, ...DENO };
      const service = startProcess(command, args, { env });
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

      service.child.kill("SIGKILL");
      await until(async () => (await get("/ready")).body.status === "degraded");
    }, 300_000);
  });
}

describe("the deployment samples", () => {
  const pod = parse(read("pod.yaml"));
  const [sidecar] = pod.spec.containers;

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

  test("both keep the registrations on a volume, where the image stores them", () => {
    const [, folder] = /SIDECAR_STATE_DIR=(\S+)/.exec(read("Dockerfile"))!;
    expect(sidecar.volumeMounts).toMatchObject([{ mountPath: folder }]);
    expect(parse(read("compose.yaml")).services.sidecar.volumes).toEqual([
      `registrations:${folder}`,
    ]);
  });

  for (const [file, validator, ...args] of [
    ["compose.yaml", "check-jsonschema", "--builtin-schema", "vendor.compose-spec"],
    ["pod.yaml", "kubernetes-validate", "--strict"],
  ]) {
    describeUnless(missing(validator, `pip install ${validator}`), validator, () => {
      test(`accepts ${file}, and not with a misspelt field`, async () => {
        const misspelt = path.join(temporaryFolder(), file);
        fs.writeFileSync(misspelt, read(file).replace("ports:", "prots:"));
        const validate = (name: string) => startProcess(validator, [...args, name], {}).exited;
        expect(await Promise.all([path.join(samples, file), misspelt].map(validate))).toEqual([
          0, 1,
        ]);
      }, 60_000);
    });
  }
});
