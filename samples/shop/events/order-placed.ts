import { IsEmail, IsInt, IsString } from "class-validator";
import { defineEvent } from "isomerjs";

export class PlacedOrder {
  @IsInt() id!: number;
  @IsEmail() email!: string;
  @IsString() item!: string;
  @IsInt() quantity!: number;
  @IsInt() cents!: number;
}

/** Stored until each group has handled it. The compiler checks its senders and its handlers. */
export const OrderPlaced = defineEvent("order.placed", { params: PlacedOrder, durable: true });
