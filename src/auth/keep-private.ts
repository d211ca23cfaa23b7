import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';

const FOR_SHARED_CACHES = /^(public|private|s-maxage|proxy-revalidate)\b/i;

/** Whatever route answers, and whatever the origin allows, only the viewer's browser may keep it. */
export function keepPrivate(response: ServerResponse, beforeHead?: () => void): void {
  const writeHead = response.writeHead.bind(response);
  response.writeHead = ((status: number, headers?: OutgoingHttpHeaders) => {
    beforeHead?.();
    const given = String(headers?.['Cache-Control'] ?? response.getHeader('Cache-Control') ?? '');
    const kept = (given.match(/[^\s,](?:"[^"]*"|[^,])*/g) ?? []).filter(
      (directive) => !FOR_SHARED_CACHES.test(directive),
    );
    const value = (kept.includes('no-store') ? kept : ['private', ...kept]).join(', ');
    return writeHead(status, { ...headers, 'Cache-Control': value });
  }) as ServerResponse['writeHead'];
}
