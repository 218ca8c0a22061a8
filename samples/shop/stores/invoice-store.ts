import { singleton } from "tsyringe";

export interface Invoice {
  readonly number: string;
  readonly order: number;
  readonly cents: number;
}

/** Stands in for a table with a unique index on `order`. */
@singleton()
export class InvoiceStore {
  private readonly invoices = new Map<number, Invoice>();

  issueOnce(order: number, cents: number): Invoice {
    const number = `INV-${this.invoices.size + 1}`;
    const invoice = this.invoices.get(order) ?? { number, order, cents };
    this.invoices.set(order, invoice);
    return invoice;
  }
}
