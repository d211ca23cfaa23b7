import iconv from 'iconv-lite';
import { isUtf8 } from 'node:buffer';

// UTF-32's little-endian mark begins with UTF-16's, so it comes first.
const BYTE_ORDER_MARKS = [
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
] as const;

function wideEncodingOf(bytes: Buffer): iconv.Encoding | undefined {
  const start = bytes.toString('hex', 0, 4);
  const marked = BYTE_ORDER_MARKS.find(([mark]) => start.startsWith(mark));
  if (marked) return marked[1];
  // Digits, separators and Latin letters have a zero high byte in UTF-16, and no other text has.
  const sample = bytes.subarray(0, 4096);
  const isOftenZero = (parity: number): boolean =>
    sample.filter((byte, at) => byte === 0 && at % 2 === parity).length > sample.length / 8;
  if (isOftenZero(1)) return 'utf-16le';
  if (isOftenZero(0)) return 'utf-16be';
  return undefined;
}

/** Each run of non-ASCII bytes is judged alone, so one stray byte does not garble a UTF-8 file. */
function decodeMixed(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return bytes.toString('latin1').replace(/[\x80-\xFF]+/g, (text) => {
    const run = Buffer.from(text, 'latin1');
    return isUtf8(run) ? run.toString() : iconv.decode(run, 'windows-1252');
  });
}

interface Decoder {
  write(bytes: Buffer): string;
  end(): string | undefined;
}

/** A run of non-ASCII bytes waits for the next chunk, unless it is longer than any word. */
const MAX_HELD_BYTES = 2 ** 20;

function mixedDecoder(): Decoder {
  let held: Buffer = Buffer.alloc(0);
  return {
    write(chunk) {
      const bytes = held.length > 0 ? Buffer.concat([held, chunk]) : chunk;
      const cut =
        bytes.length > MAX_HELD_BYTES ? bytes.length : bytes.findLastIndex((b) => b < 0x80) + 1;
      held = bytes.subarray(cut);
      return decodeMixed(bytes.subarray(0, cut));
    },
    end: () => decodeMixed(held),
  };
}

/** Text in UTF-8, UTF-16 or Windows-1252, piece by piece. The first chunk shows which. */
export function* decodeChunks(chunks: Iterable<Buffer>): Generator<string> {
  let decoder: Decoder | undefined;
  let held = '';
  for (const chunk of chunks) {
    const isFirst = !decoder;
    if (!decoder) {
      const encoding = wideEncodingOf(chunk);
      decoder = encoding ? iconv.getDecoder(encoding) : mixedDecoder();
    }
    const text = held + decoder.write(chunk);
    // DOS tools end a file with Ctrl-Z, so one is held until more text follows.
    held = text.endsWith('\x1A') ? '\x1A' : '';
    const body = held ? text.slice(0, -1) : text;
    yield isFirst ? body.replace(/^\uFEFF+/, '') : body;
  }
  const rest = decoder?.end();
  yield rest ? held + rest : '';
}

/** The text of a whole file, without its byte-order mark. */
export function decodeText(bytes: Buffer): string {
  return [...decodeChunks([bytes])].join('');
}
