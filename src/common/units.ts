import { z } from 'zod';

const PREFIXES = 'kmgtp';

function quantity(unitPattern: string, example: string): z.ZodType<number, string | number> {
  const pattern = new RegExp(
    `^(\\d+(?:\\.\\d+)?(?:e\\d+)?) *(?:([${PREFIXES}])(i)?)?(?:${unitPattern})?$`,
  );
  return z.union([z.string(), z.number()]).transform((value, context) => {
    const [, amount, prefix, isBinary] = pattern.exec(String(value).trim().toLowerCase()) ?? [];
    const scale = (isBinary ? 1024 : 1000) ** (prefix ? PREFIXES.indexOf(prefix) + 1 : 0);
    const result = Math.round(Number(amount) * scale);
    if (Number.isSafeInteger(result)) return result;
    context.addIssue({ code: 'custom', message: `write it like ${example}` });
    return z.NEVER;
  });
}

/** A bare number is bytes. 1 MB is 1,000,000 bytes, and 1 MiB is 1,048,576. */
export const byteSize = quantity('b', '500MB, 2GiB or a number of bytes');

/** A bare number is bits per second. The result is in bytes per second. */
export const bitRate = quantity('bit|bit/s|bps', '8Mbit or a number of bits per second').transform(
  (bits) => bits / 8,
);

export { formatBytes } from './format-bytes.js';
