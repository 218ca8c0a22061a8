const DbService = require("moleculer-db");

/** A collection in memory. It is filled by the service's `seed` method if it has one. */
module.exports = (collection) => {
  const changed = `cache.clean.${collection}`;
  return {
    mixins: [DbService],
    adapter: new DbService.MemoryAdapter(),
    events: {
      async [changed]() {
        await this.broker.cacher?.clean(`${this.fullName}.*`);
      },
    },
    methods: {
      entityChanged(_type, _entity, ctx) {
        return ctx.broadcast(changed);
      },
    },
    async started() {
      if (this.seed && (await this.adapter.count()) === 0) await this.seed();
    },
  };
};
