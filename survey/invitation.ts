import { networkInterfaces } from 'node:os';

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
