// Bytes to text: chardet names the encoding, and iconv-lite decodes it.
import { analyse } from 'chardet';
import iconv from 'iconv-lite';
import { isAscii, isUtf8 } from 'node:buffer';

const SAMPLE_BYTES = 64 * 1024;
/** chardet's score for an encoding that is merely possible. It then knows no better than Excel's usual. */
const NO_EVIDENCE = 10;
/** Files with these labels are read as their Windows supersets, as in browsers. */
const SUPERSETS: Record<string, string> = { 'ISO-8859-1': 'cp1252', 'ISO-8859-9': 'cp1254' };
/** Hardly any table is saved in these, and chardet takes single Russian and Japanese words for them. */
const UNLIKELY_IN_TABLES = ['ISO-8859-6', 'windows-1258'];

function encodingOf(bytes: Buffer, sample = bytes, unlikely: string[] = []): iconv.Encoding {
  // chardet would take English in UTF-8 with one accent for Latin-1.
  if (isUtf8(bytes)) return 'utf8';
  const guesses = analyse(sample.subarray(0, SAMPLE_BYTES));
  const names = guesses.map(({ name }) => SUPERSETS[name] ?? name);
  names.splice(guesses.filter(({ confidence }) => confidence > NO_EVIDENCE).length, 0, 'cp1252');
  const fits = (name: string): name is iconv.Encoding =>
    iconv.encodingExists(name) &&
    !unlikely.includes(name) &&
    (name.startsWith('UTF') || !iconv.decode(bytes, name).includes('\uFFFD'));
  return names.find(fits) ?? 'cp1252';
}

/** A table's numbers and ASCII words would drown its few names, so chardet is shown only those. */
function tableEncodingOf(bytes: Buffer): iconv.Encoding {
  const words = new Set(bytes.toString('latin1').match(/[@-\xff]+/g));
  const names = [...words].filter((word) => /[\x80-\xff]/.test(word)).join(' ');
  const sample = Buffer.alloc(Math.max(4096, names.length), `${names} `, 'latin1');
  return encodingOf(bytes, bytes.includes(0) ? bytes : sample, UNLIKELY_IN_TABLES);
}

/** The text of a table or a log, piece by piece. What follows its first non-ASCII byte shows the encoding. */
export function* decodeChunks(chunks: Iterable<Buffer>): Generator<string> {
  let decoder: ReturnType<typeof iconv.getDecoder> | undefined;
  let held = Buffer.alloc(0);
  for (const chunk of chunks) {
    if (decoder) yield decoder.write(chunk);
    else if (held.length === 0 && isAscii(chunk)) yield chunk.toString();
    else if ((held = Buffer.concat([held, chunk])).length >= 2 * SAMPLE_BYTES) {
      // The sample must not end inside a character.
      const end = held.findLastIndex((byte) => byte < 0x40) + 1;
      decoder = iconv.getDecoder(tableEncodingOf(held.subarray(0, end)));
      yield decoder.write(held);
    }
  }
  yield decoder ? (decoder.end() ?? '') : iconv.decode(held, tableEncodingOf(held));
}

/** The text of a whole file of prose, without its byte-order mark. */
export function decodeText(bytes: Buffer): string {
  return iconv.decode(bytes, encodingOf(bytes));
}
