FROM node:24-slim AS build
WORKDIR /build
COPY package.json package-lock.json tsconfig.json tsconfig.build.json ./
COPY runner runner
RUN npm ci --ignore-scripts && npm run build
# The optional dependencies are the embedded Postgres, which a sidecar does not need.
RUN npm ci --ignore-scripts --omit=dev --omit=optional

FROM node:24-slim
WORKDIR /app
COPY --from=build /build/node_modules node_modules
COPY --from=build /build/dist dist
COPY package.json LICENSE ./
COPY migrations migrations
COPY sql sql
USER node
ENTRYPOINT ["node", "dist/main.js"]
CMD ["run"]
