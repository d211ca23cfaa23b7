// Subtitle files are often in the code page of their language, and nothing in them says which.
import { isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import { decodeText } from '../../tables/decode-text.js';

/** Languages, and the code pages that they are saved in, the commonest first. */
const CODE_PAGES: readonly (readonly [RegExp, ...string[]])[] = [
  [/^(ru|uk|be|bg|mk|kk|sr-Cyrl)\b/, 'windows-1251', 'KOI8-R', 'ISO-8859-5'],
  [/^sr\b/, 'windows-1250', 'windows-1251'],
  [/^(pl|cs|sk|hu|ro|hr|sl|bs|sq)\b/, 'windows-1250', 'ISO-8859-2'],
  [/^el\b/, 'windows-1253', 'ISO-8859-7'],
  [/^(tr|az)\b/, 'windows-1254'],
  [/^he\b/, 'windows-1255'],
  [/^(ar|fa|ur)\b/, 'windows-1256'],
  [/^(lt|lv|et)\b/, 'windows-1257'],
  [/^vi\b/, 'windows-1258'],
  [/^th\b/, 'windows-874'],
  [/^zh-(Hant|TW|HK)\b/, 'Big5', 'GB18030'],
  [/^zh\b/, 'GB18030', 'Big5'],
  [/^ja\b/, 'Shift_JIS', 'EUC-JP'],
  [/^ko\b/, 'EUC-KR'],
];
const SAMPLE_BYTES = 16 * 1024;
/** Under this, on chardet's scale of 100, a guess is no better than the language's commonest. */
const LEAST_CONFIDENCE = 20;

/** Whether it is UTF-16, or UTF-8 with at most a few stray bytes. */
function isUnicode(bytes: Buffer): boolean {
  const sample = bytes.subarray(0, SAMPLE_BYTES);
  if (isUtf8(bytes) || sample.includes(0) || bytes.toString('hex', 0, 3) === 'efbbbf') return true;
  const runs = bytes.toString('latin1', 0, 16 * SAMPLE_BYTES).match(/[\x80-\xff]+/g) ?? [];
  return runs.filter((run) => isUtf8(Buffer.from(run, 'latin1'))).length >= 0.75 * runs.length;
}

async function codePageOf(
  bytes: Buffer,
  language: string | undefined,
): Promise<string | undefined> {
  const usual = (CODE_PAGES.find(([tags]) => tags.test(language ?? ''))?.slice(1) ??
    []) as string[];
  if (language && usual.length <= 1) return usual[0];
  // Times and numbers would drown the words.
  const words = bytes.toString('latin1', 0, 4 * SAMPLE_BYTES).replace(/^[\d\s:,.>-]+$/gm, '');
  const { analyse } = await import('chardet');
  const guesses = analyse(Buffer.from(words.slice(0, SAMPLE_BYTES), 'latin1'));
  const isPossible = (name: string): boolean =>
    language ? usual.includes(name) : CODE_PAGES.some((row) => row.includes(name));
  const best = language ? guesses.find(({ name }) => isPossible(name)) : guesses[0];
  return best && best.confidence >= LEAST_CONFIDENCE && isPossible(best.name)
    ? best.name
    : usual[0];
}

export async function decodeSubtitles(
  bytes: Buffer,
  language: string | undefined,
): Promise<string> {
  const codePage = isUnicode(bytes) ? undefined : await codePageOf(bytes, language);
  return codePage && iconv.encodingExists(codePage)
    ? iconv.decode(bytes, codePage)
    : decodeText(bytes);
}
