// `main.js` runs everything in one process; `main.js web` and `main.js greeter` run one half each.
import { ConfigService } from "@nestjs/config";
import { NestFactory } from "@nestjs/core";
import { GreeterModule, MonolithModule, WebModule } from "./modules";

async function main(role: string | undefined): Promise<void> {
  if (role === "greeter") {
    const worker = await NestFactory.createApplicationContext(GreeterModule);
    worker.enableShutdownHooks();
    return;
  }
  const app = await NestFactory.create(role === "web" ? WebModule : MonolithModule);
  app.enableShutdownHooks();
  await app.listen(app.get(ConfigService).get("PORT", 3000), "127.0.0.1");
  console.log(`Try ${await app.getUrl()}/greet/Ada`);
}

void main(process.argv[2]);
