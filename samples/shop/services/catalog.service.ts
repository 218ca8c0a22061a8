import { IsInt, IsString, Min } from "class-validator";
import {
  Action,
  Cache,
  CacheEvict,
  Header,
  MoleculerClientError,
  Params,
  Service,
  Unchecked,
} from "isomerjs";
import { type Product, ProductStore } from "../stores/product-store";

export class Reservation {
  @IsString() sku!: string;
  @IsInt() @Min(1) quantity!: number;
}

function present({ sku, names, cents, stock }: Product, language: string) {
  return { sku, name: Object.hasOwn(names, language) ? names[language] : names.en, cents, stock };
}

@Service("catalog")
export class CatalogService {
  constructor(private readonly products: ProductStore) {}

  /** The header is a parameter, so it is part of the cache key: one entry for each language. */
  @Action()
  @Cache({ ttl: 60 })
  @Unchecked()
  list(@Params() _query: object, @Header("language") language = "en") {
    return this.products.all().map((product) => present(product, language));
  }

  /** The cached lists show the stock, so they go before the caller gets its answer. */
  @Action()
  @CacheEvict("catalog.list*")
  reserve(@Params() { sku, quantity }: Reservation, @Header("language") language = "en") {
    const product = this.products.find(sku);
    if (!product)
      throw new MoleculerClientError(`We do not sell '${sku}'.`, 404, "NO_SUCH_PRODUCT");
    if (product.stock < quantity)
      throw new MoleculerClientError(`Only ${product.stock} left.`, 409, "OUT_OF_STOCK");
    product.stock -= quantity;
    return present(product, language);
  }
}
