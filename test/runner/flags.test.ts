import { version } from "../../package.json";
import { schemaFile, useProjects } from "./command";

const project = useProjects();

test("--help lists every flag, and --version prints the package's", async () => {
  const [help, versioned] = [project().start(["--help"]), project().start(["-v"])];
  expect([await help.ended, await versioned.ended]).toEqual([0, 0]);
  for (const flag of "repl silent hot config env envfile instances mask probe-port".split(" "))
    expect(help.stdout).toContain(`--${flag} `);
  expect(versioned.stdout).toBe(`${version}\n`);
});

test.each([
  ["--hto", "'--hto' is unknown"],
  ["-rx", "'-x' is unknown"],
  ["--config --repl", "'--config' needs a value"],
  ["-i two", "-i must be a whole number from 1 to 1024 or 'max', but is 'two'"],
  ["--probe-port=70000", "from 0 to 65535"],
])("refuses %s", async (args, message) => {
  expect(await project().refusal(args.split(" "))).toContain(message);
});

test("--silent prints nothing, whatever the environment says", async () => {
  const { inspect } = project({ "a.service.js": schemaFile("a") });
  const { output, services } = await inspect(["-s", "a.service.js"], { LOGGER: "true" });
  expect([output, services]).toEqual(["", ["a"]]);
});
