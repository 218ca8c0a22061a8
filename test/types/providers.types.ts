import type { Provider } from "isomerjs";
import { createTestBroker } from "isomerjs/testing";

abstract class Store {
  abstract close(): void;
}

declare const open: (url: string) => Promise<Store>;
declare const providers: Provider<Store>[];

void createTestBroker({
  providers: [
    ...providers,
    { token: Store, useValue: { close() {} } },
    { token: Store, inject: ["url"], useFactory: (url: string) => open(url) },
    { token: Store, useFactory: async () => open(""), dispose: (store: Store) => store.close() },
  ],
});
