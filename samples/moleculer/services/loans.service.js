const { Service } = require("moleculer");

module.exports = class Loans extends Service {
  constructor(broker) {
    super(broker);
    this.parseServiceSchema({
      name: "loans",
      dependencies: ["books"],
      settings: { days: 14 },
      actions: {
        borrow: { rest: "POST /", params: { book: "string" }, handler: this.borrow },
      },
    });
  }

  async borrow(ctx) {
    const { title } = await ctx.call("books.take", { id: ctx.params.book });
    const loan = { title, reader: ctx.meta.reader, days: this.settings.days };
    await ctx.emit("loan.made", loan);
    return loan;
  }
};
