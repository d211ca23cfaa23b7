import dns, { type LookupAddress } from 'node:dns';
import { isIP } from 'node:net';
import type { buildConnector } from 'undici';

type Connector = buildConnector.connector;

const HEAD_START_MS = 250;

/**
 * Tries a name's addresses in turn, as RFC 8305 has it: a slow attempt goes on beside the next.
 * Node gives each one up after 250 ms, and so never reaches a distant server by its first address.
 */
export function racingAddresses(connect: Connector): Connector {
  let winner: { address: string; ms: number } | undefined;

  function race(...[target, done, addresses]: [...Parameters<Connector>, string[]]): void {
    const headStartMs = Math.max(HEAD_START_MS, 1.5 * (winner?.ms ?? 0));
    let timer: NodeJS.Timeout | undefined;
    let trying = 0;
    let isOver = false;
    const tryNext = (): void => {
      clearTimeout(timer);
      const address = addresses.shift();
      if (address === undefined) return;
      const startedMs = performance.now();
      trying++;
      timer = setTimeout(tryNext, headStartMs);
      // The certificate is still checked against `target.host`.
      connect({ ...target, hostname: address }, (...result) => {
        const [, socket] = result;
        trying--;
        if (isOver) return void socket?.destroy();
        if (!socket && trying + addresses.length > 0) return tryNext();
        isOver = true;
        clearTimeout(timer);
        if (socket) winner = { address, ms: performance.now() - startedMs };
        done(...result);
      });
    };
    tryNext();
  }

  return (target, done) => {
    if (isIP(target.hostname)) return connect(target, done);
    dns.lookup(target.hostname, { all: true }, (error, found) => {
      if (error) done(error, null);
      else race(target, done, inOrder(found, winner?.address));
    });
  };
}

/** The one that answered last time, and then IPv6 and IPv4 by turns. */
function inOrder(found: readonly LookupAddress[], favourite: string | undefined): string[] {
  const seen = new Map<number, number>();
  return found
    .map(({ address, family }) => {
      const turn = seen.set(family, (seen.get(family) ?? 0) + 1).get(family)!;
      return { address, turn: address === favourite ? 0 : turn };
    })
    .sort((a, b) => a.turn - b.turn)
    .map(({ address }) => address);
}
