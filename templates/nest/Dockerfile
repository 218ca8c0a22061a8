FROM node:22-slim AS build
WORKDIR /app
COPY package*.json ./
COPY vendor vendor
RUN npm install --ignore-scripts
COPY . .
RUN npm run build && npm prune --omit=dev

FROM node:22-slim
WORKDIR /app
ENV NODE_ENV=production HOST=0.0.0.0
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/build build
USER node
EXPOSE 3000
# Node is started without npm, so that it gets SIGTERM and lets running calls finish.
CMD ["node", "build/src/main.js"]
