// Once a response has had a header set, Node takes a far slower way with all of its others. So
// headers that every answer gets wait until the head is written.
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';

const LATE = Symbol('late');

type Headers = Readonly<Record<string, string>>;
type Waiting = ServerResponse & {
  [LATE]?: { headers: Headers | undefined; readonly writeHead: ServerResponse['writeHead'] };
};

/** A header of the same name that is set meanwhile wins. */
export function setLate(response: Waiting, headers: Headers): void {
  const late = response[LATE];
  if (late) return void (late.headers = { ...late.headers, ...headers });
  response[LATE] = { headers, writeHead: response.writeHead };
  response.writeHead = writeWithLate as ServerResponse['writeHead'];
}

/** The quick way to write a head. `headers` is changed, and must have none of the late ones. */
export function writeWholeHead(
  response: Waiting,
  status: number,
  headers: OutgoingHttpHeaders,
): void {
  const late = response[LATE];
  if (late) {
    const vary = [headers.Vary, late.headers?.Vary].filter(Boolean).join(', ');
    Object.assign(headers, late.headers, vary && { Vary: vary });
    late.headers = undefined;
  }
  response.writeHead(status, headers);
}

function writeWithLate(this: Waiting, ...args: unknown[]): unknown {
  const { headers, writeHead } = this[LATE]!;
  for (const name in headers) if (!this.hasHeader(name)) this.setHeader(name, headers[name]!);
  return Reflect.apply(writeHead, this, args);
}
