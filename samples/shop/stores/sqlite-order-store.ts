// SQLite as WebAssembly, so that installing needs no compiler.
import { Database } from "node-sqlite3-wasm";
import type { Order, OrderStore } from "./order-store";

const COLUMNS = "id, email, item, quantity, cents";

/** Opens the file, and creates its table if that is missing. */
export function openSqlite(file: string): OrderStore {
  const database = new Database(file);
  try {
    database.exec(`
      PRAGMA busy_timeout = 2000;
      CREATE TABLE IF NOT EXISTS orders_v1 (
        id INTEGER PRIMARY KEY, customer TEXT, email TEXT NOT NULL, item TEXT NOT NULL,
        quantity INTEGER NOT NULL, cents INTEGER NOT NULL);
      CREATE INDEX IF NOT EXISTS orders_v1_customer ON orders_v1 (customer, id)`);
  } catch (error) {
    database.close();
    throw error;
  }
  return {
    async add({ email, item, quantity, cents }, customer) {
      const { lastInsertRowid } = database.run(
        "INSERT INTO orders_v1 (customer, email, item, quantity, cents) VALUES (?, ?, ?, ?, ?)",
        [customer, email, item, quantity, cents],
      );
      return { id: Number(lastInsertRowid), email, item, quantity, cents };
    },
    async of(customer) {
      const query = `SELECT ${COLUMNS} FROM orders_v1 WHERE customer = ? ORDER BY id DESC LIMIT 100`;
      return database.all(query, [customer]) as unknown as Order[];
    },
    close: async () => database.close(),
  };
}
