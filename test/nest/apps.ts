import type { AddressInfo } from "node:net";
import type { INestApplication, ModuleMetadata } from "@nestjs/common";
import { Module } from "@nestjs/common";
import { NestFactory } from "@nestjs/core";
import { ServiceBroker } from "isomerjs";
import { IsomerModule, type IsomerModuleOptions } from "isomerjs/nest";
import { cleanUpAfterEach } from "../support";

export const QUIET = { logger: false, abortOnError: false } as const;

/** A module class with this metadata. */
export function moduleOf(metadata: ModuleMetadata, name = "TestModule") {
  const module = { [name]: class {} }[name]!;
  Module(metadata)(module);
  return module;
}

function rootOf(metadata: ModuleMetadata, options?: IsomerModuleOptions) {
  const imports = [IsomerModule.forRoot(options), ...(metadata.imports ?? [])];
  return moduleOf({ ...metadata, imports });
}

/** Starts Nest applications that have `IsomerModule`, and closes them after each test. */
export function useApps() {
  const cleanUp = cleanUpAfterEach();
  return {
    cleanUp,
    async context(metadata: ModuleMetadata, options?: IsomerModuleOptions) {
      const app = await NestFactory.createApplicationContext(rootOf(metadata, options), QUIET);
      cleanUp(() => app.close());
      return { app, broker: app.get(ServiceBroker) };
    },
    async http(
      metadata: ModuleMetadata,
      options?: IsomerModuleOptions,
      configure?: (app: INestApplication) => unknown,
    ) {
      const settings = { ...QUIET, forceCloseConnections: true };
      const app = await NestFactory.create(rootOf(metadata, options), settings);
      cleanUp(() => app.close());
      configure?.(app);
      await app.listen(0, "127.0.0.1");
      const { port } = app.getHttpServer().address() as AddressInfo;
      const get = async (path: string) => {
        const response = await fetch(`http://127.0.0.1:${port}${path}`);
        return { status: response.status, body: (await response.json()) as any };
      };
      return { app, broker: app.get(ServiceBroker), get };
    },
  };
}
