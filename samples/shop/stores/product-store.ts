import { singleton } from "tsyringe";

export interface Product {
  readonly sku: string;
  readonly names: Record<string, string>;
  readonly cents: number;
  stock: number;
}

/** Stands in for a database. A test registers another class under this token. */
@singleton()
export class ProductStore {
  private readonly products: Product[] = [
    { sku: "tea", names: { en: "Green tea", de: "Grüner Tee" }, cents: 450, stock: 10 },
    { sku: "mug", names: { en: "Stoneware mug", de: "Steingutbecher" }, cents: 1200, stock: 2 },
  ];

  all(): readonly Product[] {
    return this.products;
  }

  find(sku: string): Product | undefined {
    return this.products.find((product) => product.sku === sku);
  }
}
