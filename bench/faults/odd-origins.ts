// Origins that answer ranges in their own way, or drop connections. The bytes must be right anyway.
import assert from 'node:assert/strict';
import type { Exchange } from './origin.js';
import { OLD, type Scenario, type Stage } from './stage.js';

type Behaviour = (exchange: Exchange) => unknown;

interface Reply {
  readonly status: number;
  readonly start: number;
  readonly end: number;
  /** What Content-Range says after the slash. Without it there is no such header. */
  readonly total?: number | '*';
  readonly hasNoLength?: boolean;
}

async function reply(exchange: Exchange, how: Reply): Promise<void> {
  const { response, data, headers } = exchange;
  const body = data.subarray(how.start, how.end);
  const label = `bytes ${how.start}-${how.start + body.length - 1}/${how.total}`;
  if (how.total) headers['content-range'] = label;
  if (!how.hasNoLength) headers['content-length'] = String(body.length);
  response.writeHead(how.status, headers);
  await exchange.send(body);
  response.end();
}

/** Answers ranges that start inside the file in an odd way, and all else correctly. */
function oddly(change: (exchange: Exchange) => Partial<Reply>): Behaviour {
  return (exchange) => {
    const { request, data, start, end } = exchange;
    if (!request.headers.range || start >= data.length) return exchange.answer();
    return reply(exchange, { status: 206, start, end, total: data.length, ...change(exchange) });
  };
}

const WHOLE = { status: 200, start: 0, end: Infinity };

const ODD: Record<string, Behaviour> = {
  'ignores Range': (exchange) => reply(exchange, WHOLE),
  'ignores Range, and gives no length and no validator': (exchange) => {
    delete exchange.headers.etag;
    exchange.headers.connection = 'close';
    return reply(exchange, { ...WHOLE, hasNoLength: true });
  },
  'answers 200 with a partial body': oddly(() => ({ status: 200 })),
  'answers 200 with a partial body and no Content-Range': oddly(() => ({
    status: 200,
    total: undefined,
  })),
  'sends a shorter range than asked': oddly(({ start, end }) => ({
    end: Math.min(end, start + 50_000),
  })),
  'sends a wider range than asked': oddly(({ start }) => ({
    start: start - (start % 100_000),
    end: Infinity,
  })),
  'gives the total as *': oddly(() => ({ total: '*' })),
  'gives the total as *, and refuses HEAD': (exchange) => {
    if (exchange.request.method === 'HEAD') return exchange.response.writeHead(405).end();
    return oddly(() => ({ total: '*' }))(exchange);
  },
  'sends ranges in chunks, without a length': oddly(() => ({ hasNoLength: true })),
  'wraps a single range in multipart/byteranges': ({
    request,
    response,
    data,
    start,
    end,
    headers,
    answer,
  }) => {
    const body = data.subarray(start, end);
    if (!request.headers.range || body.length === 0) return answer();
    const label = `Content-Range: bytes ${start}-${start + body.length - 1}/${data.length}`;
    const parts = [Buffer.from(`--x\r\n${label}\r\n\r\n`), body, Buffer.from('\r\n--x--\r\n')];
    headers['content-type'] = 'multipart/byteranges; boundary=x';
    return response.writeHead(206, headers).end(Buffer.concat(parts));
  },
  'answers 416 to a range that ends past the file': ({ response, data, end, answer }) =>
    end > data.length && end < Infinity ? response.writeHead(416).end() : answer(),
};

async function readAllOver(stage: Stage): Promise<void> {
  stage.origin.files['other.bin'] = OLD.subarray(300_000, 400_000);
  await stage.read(0, 100, 'other.bin');
  await stage.read(OLD.length - 1000);
  await stage.read(2_000_001, 2_700_000);
  await stage.read(0, 2);
  await stage.cache.idle();
  await stage.read();
  await stage.read(1_999_000, 2_001_000);
  stage.origin.files['small.bin'] = OLD.subarray(200_000, 201_000);
  await stage.read(10, undefined, 'small.bin');
}

export const ODD_ORIGINS: Scenario[] = Object.entries(ODD).map(([name, behave]) => ({
  name,
  async play(stage) {
    stage.origin.behave = behave;
    stage.mayIgnoreRange = true;
    await readAllOver(stage);
  },
}));

function dropAfter(bytes: number): Behaviour {
  return async ({ response, begin, send }) => {
    const body = begin();
    await send(body.subarray(0, bytes));
    return body.length > bytes ? response.destroy() : response.end();
  };
}

export const DROPS: Scenario[] = [
  {
    name: 'after every 100 kB',
    async play(stage) {
      stage.origin.behave = dropAfter(100_000);
      await stage.read();
      assert.ok(stage.origin.sentBytes < 1.2 * OLD.length, 'it starts over, and does not resume');
    },
  },
  {
    name: 'after every 700 bytes',
    async play(stage) {
      stage.origin.files['small.bin'] = OLD.subarray(200_000, 230_000);
      stage.origin.behave = dropAfter(700);
      await stage.read(0, undefined, 'small.bin');
    },
  },
  {
    name: 'after every 700 bytes, with no validator',
    async play(stage) {
      stage.origin.files['small.bin'] = OLD.subarray(200_000, 230_000);
      stage.origin.behave = (exchange) => {
        delete exchange.headers.etag;
        return dropAfter(700)(exchange);
      };
      // Nothing would show that a resumed answer is of the same version.
      const { status, isComplete } = await stage.ask({}, 'small.bin');
      assert.ok(status >= 500 || !isComplete, 'answers were joined');
    },
  },
  {
    name: 'with no progress, until the origin recovers',
    async play(stage) {
      stage.origin.behave = ({ response, begin }) => {
        begin();
        response.flushHeaders();
        response.socket?.end();
      };
      const { status, isComplete } = await stage.ask();
      assert.ok(status >= 500 || !isComplete, 'an empty body passes for the file');
      assert.ok(stage.origin.requests.length < 20, 'it keeps trying');
      stage.origin.behave = (exchange) => exchange.answer();
      await stage.read();
    },
  },
];
