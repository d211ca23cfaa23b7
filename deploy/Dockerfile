# Docker has never built this image. scripts/check-deploy.js runs its npm steps and its commands.
#   docker build -f deploy/Dockerfile -t seekcache .
#   docker run -p 8080:8080 -v seekcache:/data seekcache --origin https://video.example.org

FROM node:24-bookworm-slim AS build
WORKDIR /app
COPY . .
RUN npm ci --ignore-scripts && npm run build && npm prune --omit=dev --ignore-scripts

FROM node:24-bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends ffmpeg ca-certificates \
 && rm -rf /var/lib/apt/lists/*
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
RUN apt-get update && apt-get install -y --no-install-recommends ffmpeg && rm -rf /var/lib/apt/lists/*
RUN install -d -o node -g node /data
USER node
ENV SEEKCACHE_HOST=0.0.0.0 SEEKCACHE_PORT=8080 SEEKCACHE_DATA=/data
VOLUME /data
EXPOSE 8080
HEALTHCHECK CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.SEEKCACHE_PORT}/healthz`, { headers: { 'seekcache-route': 'own' } }).then((r) => process.exit(r.ok ? 0 : 1))"]
ENTRYPOINT ["node", "dist/src/cli/main.js", "serve"]
