const ApiGateway = require("moleculer-web");

module.exports = {
  name: "api",
  mixins: [ApiGateway],
  settings: {
    ip: "127.0.0.1",
    port: process.env.PORT ?? 3000,
    routes: [
      {
        path: "/api",
        whitelist: ["books.*", "loans.*"],
        autoAliases: true,
        bodyParsers: { json: { limit: "1MB" } },
        onBeforeCall(ctx, _route, request) {
          ctx.meta.reader = request.headers["x-reader"] ?? "guest";
        },
      },
    ],
  },
};
