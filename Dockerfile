FROM node:20-slim AS build
WORKDIR /margay
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:20-slim
WORKDIR /margay
COPY --from=build /margay/package.json ./
COPY --from=build /margay/node_modules node_modules
COPY --from=build /margay/bin bin
COPY --from=build /margay/dist dist
COPY --from=build /margay/pages pages
RUN install -d -o node -g node -m 700 /data
ENV ASPNETCORE_URLS=http://*:8080 Storage__Folder=/data
USER 1000
EXPOSE 8080
ENTRYPOINT ["node", "/margay/bin/margay.js"]
CMD ["serve", "/config"]
