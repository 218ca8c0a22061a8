import type { Logger } from "isomerjs";
import { Pool } from "pg";
import type { Order, OrderStore } from "./order-store";

const COLUMNS = "id, email, item, quantity, cents";

/** Opens a pool, and creates its table if that is missing. It rejects if the server cannot be reached. */
export async function openPostgres(url: string, logger: Logger): Promise<OrderStore> {
  const pool = new Pool({ connectionString: url, connectionTimeoutMillis: 5000 });
  // Without a listener, a restart of the server would end this process.
  pool.on("error", (error) => logger.warn(`A database connection was lost: ${error.message}`));
  try {
    // The lock makes replicas that start together take turns.
    await pool.query(`
      SELECT pg_advisory_xact_lock(hashtext('orders_v1'));
      CREATE TABLE IF NOT EXISTS orders_v1 (
        id SERIAL PRIMARY KEY, customer TEXT, email TEXT NOT NULL, item TEXT NOT NULL,
        quantity INTEGER NOT NULL, cents INTEGER NOT NULL);
      CREATE INDEX IF NOT EXISTS orders_v1_customer ON orders_v1 (customer, id)`);
  } catch (error) {
    await pool.end();
    throw error;
  }
  return {
    async add({ email, item, quantity, cents }, customer) {
      const { rows } = await pool.query<Order>(
        `INSERT INTO orders_v1 (customer, email, item, quantity, cents)
         VALUES ($1, $2, $3, $4, $5) RETURNING ${COLUMNS}`,
        [customer, email, item, quantity, cents],
      );
      return rows[0];
    },
    async of(customer) {
      const query = `SELECT ${COLUMNS} FROM orders_v1 WHERE customer = $1 ORDER BY id DESC LIMIT 100`;
      return (await pool.query<Order>(query, [customer])).rows;
    },
    close: () => pool.end(),
  };
}
