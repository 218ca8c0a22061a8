const { Errors } = require("moleculer");
const collection = require("../mixins/collection.mixin");

module.exports = {
  name: "books",
  mixins: [collection("books")],
  settings: {
    fields: ["_id", "title", "copies"],
    entityValidator: { title: "string|min:2", copies: "number|integer|min:0" },
  },
  hooks: {
    before: {
      create(ctx) {
        ctx.params.copies ??= 1;
      },
    },
  },
  actions: {
    take: {
      params: { id: "string" },
      async handler(ctx) {
        const { copies } = await this.actions.get(ctx.params, { parentCtx: ctx });
        if (copies === 0)
          throw new Errors.MoleculerClientError("Every copy is out.", 409, "NO_COPY");
        const book = await this.adapter.updateById(ctx.params.id, { $inc: { copies: -1 } });
        await this.entityChanged("updated", book, ctx);
        return this.transformDocuments(ctx, {}, book);
      },
    },
  },
  methods: {
    seed() {
      return this.adapter.insertMany([
        { _id: "emma", title: "Emma", copies: 1 },
        { _id: "ulysses", title: "Ulysses", copies: 3 },
      ]);
    },
  },
};
