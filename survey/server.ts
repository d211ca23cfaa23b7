// A survey on a port of its own, and the addresses at which people reach it.
import express from 'express';
import type { RequestListener } from 'node:http';
import { networkInterfaces } from 'node:os';
import { listen } from '../src/http/listen.js';
import { openSurvey, type Survey, type SurveyOptions } from './app.js';

export interface RunningSurvey extends Pick<Survey, 'study' | 'resultsPath'> {
  /** One for each network that the machine is on. */
  readonly urls: readonly string[];
  close(): Promise<void>;
}

/** The addresses that others can open. `0.0.0.0` and `::` stand for each of this machine's own. */
export function reachableUrls(listeningUrl: string, interfaces = networkInterfaces): string[] {
  const { hostname, port } = new URL(listeningUrl);
  if (hostname !== '0.0.0.0' && hostname !== '[::]') return [listeningUrl];
  const own = Object.values(interfaces())
    .flatMap((addresses) => addresses ?? [])
    // A link-local address needs the name of the other machine's interface, which no link can hold.
    .filter(({ internal, address }) => !internal && !/^(fe80:|169\.254\.)/.test(address));
  const hosts = [
    ...own.filter(({ family }) => family === 'IPv4').map(({ address }) => address),
    ...own
      .filter(({ family }) => family === 'IPv6' && hostname === '[::]')
      .map(({ address }) => `[${address}]`),
  ];
  return (hosts.length > 0 ? hosts : ['localhost']).map(
    (host) => `http://${host}${port && `:${port}`}`,
  );
}

export async function serveSurvey(
  options: SurveyOptions,
  host: string,
  port: number,
): Promise<RunningSurvey> {
  // The port comes first, so that a start which fails on it leaves the stored studies as they were.
  let handle: RequestListener = (_, response) =>
    response.writeHead(503, { 'Retry-After': 2 }).end();
  const server = await listen((request, response) => handle(request, response), host, port);
  try {
    const { router, close, ...survey } = await openSurvey(options);
    handle = express().disable('x-powered-by').use(router);
    return {
      ...survey,
      urls: reachableUrls(server.url),
      close: () => server.close(1000).finally(close),
    };
  } catch (error) {
    await server.close(1000);
    throw error;
  }
}
