// A service for Deno, with nothing to install. Start a sidecar, then: deno run -NE service.ts
const SIDECAR_URL = Deno.env.get("SIDECAR_URL") ?? "http://127.0.0.1:5103";
const TOKEN = Deno.env.get("SIDECAR_TOKEN") ?? "";

interface Message {
  params: { name?: string };
  meta: Record<string, unknown>;
}

function sidecar(path: string, body: unknown): Promise<Response> {
  const headers = { "content-type": "application/json", authorization: `Bearer ${TOKEN}` };
  return fetch(SIDECAR_URL + path, { method: "POST", headers, body: JSON.stringify(body) });
}

const routes: Record<string, (message: Message) => Response | Promise<Response>> = {
  "/greet": ({ params }) => Response.json({ response: `Hello ${params.name}, from Deno` }),
  // The sidecar's envelope is also a handler's, so a result or an error is passed on as it is.
  "/quote": ({ params, meta }) => sidecar("/v1/call/prices.get", { params, meta }),
  "/user-created": ({ params }) =>
    sidecar("/v1/emit/user.welcomed", { params: { name: params.name, by: "deno" } }),
};

const server = Deno.serve(
  {
    hostname: "127.0.0.1",
    port: Number(Deno.env.get("PORT") ?? 0),
    onError: (error) => Response.json({ error: { message: String(error) } }, { status: 500 }),
  },
  async (request) => routes[new URL(request.url).pathname](await request.json()),
);

const schema = {
  name: "deno",
  settings: { baseUrl: `http://127.0.0.1:${server.addr.port}` },
  actions: {
    greet: { params: { name: "string|min:1" }, handler: "/greet" },
    quote: { timeout: 10_000, handler: "/quote" },
  },
  events: { "user.created": "/user-created" },
};

// The sidecar may start after this program.
let answer: Response | undefined;
for (let tries = 0; tries < 60; tries++) {
  answer = await sidecar("/v1/registry/services", schema).catch(() => undefined);
  if (answer && answer.status !== 503) break;
  await new Promise((resolve) => setTimeout(resolve, 500));
}
if (!answer?.ok) throw new Error(`Could not register: ${(await answer?.text()) ?? "no sidecar"}`);
console.log("Registered.");
