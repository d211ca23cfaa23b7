// NAME.moments.json, beside NAME.mp4, gives a video a title and names places in it.
import { z } from 'zod';
import { hasCode, messageOf, SeekcacheError } from '../common/errors.js';
import { splitName } from '../upstream/names.js';
import { readAll, type Origin } from '../upstream/origin.js';
import { decodeText } from '../tables/decode-text.js';
import { Address } from '../upstream/address.js';
import { plainWords } from '../tables/schema.js';

const MAX_BYTES = 1_000_000;

const seconds = z.preprocess(
  (value) =>
    typeof value === 'string' && /^\s*\d+(\.\d+)?\s*$/.test(value) ? Number(value) : value,
  z.number().min(0),
);

const schema = z.object({
  title: z
    .string()
    .trim()
    .nullish()
    .transform((title) => title || undefined),
  synthetic: z.boolean().default(false),
  moments: z
    .array(
      z.object({
        seconds,
        label: z
          .string()
          .trim()
          .nullish()
          .transform((label) => label ?? ''),
      }),
    )
    .max(1000)
    .default([]),
});

export type Moments = z.output<typeof schema>;

/** A video without such a file has no moments. */
export async function readMoments(origin: Origin, given: Address | string): Promise<Moments> {
  const address = typeof given === 'string' ? Address.of(given) : given;
  const { name: video, requester } = address;
  // A query chooses among the files of one path, and a file beside it could describe only one.
  if (splitName(video).query) return schema.parse({});
  const path = `${video.replace(/\.[^./]*$/, '')}.moments.json`;
  let bytes: Buffer;
  try {
    bytes = await readAll(
      (
        await origin.read(
          path,
          { start: 0, end: MAX_BYTES + 1 },
          { spelling: address.beside(path), requester },
        )
      ).body,
    );
  } catch (error) {
    // Buckets answer 403 for a file that is not there.
    if (hasCode(error, 'not-found', 'forbidden', 'unauthorized')) return schema.parse({});
    throw error;
  }
  if (bytes.length > MAX_BYTES) {
    throw new SeekcacheError('too-large', `${path} is over the limit of 1 MB.`);
  }
  let json: unknown;
  try {
    json = JSON.parse(decodeText(bytes));
  } catch (error) {
    throw new SeekcacheError('unsupported', `${path} is not JSON: ${messageOf(error)}.`);
  }
  const parsed = schema.safeParse(json, { error: plainWords });
  if (!parsed.success) {
    const [issue] = parsed.error.issues;
    throw new SeekcacheError(
      'unsupported',
      `${path}: ${issue!.path.join('.')}: ${issue!.message}.`,
    );
  }
  parsed.data.moments.sort((a, b) => a.seconds - b.seconds);
  return parsed.data;
}
