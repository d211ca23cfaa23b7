// The kinds of value that settings take. Each reads what a flag, a variable or a file can hold.
import { z } from 'zod';

export const text = z.string('give one piece of text').min(1, 'it is empty');

export function numberBetween(least: number, most: number, isWhole = false): z.ZodType<number> {
  const message = `give a ${isWhole ? 'whole ' : ''}number from ${least} to ${most}`;
  return z
    .union([z.number(), z.string().trim().min(1, message).transform(Number)], message)
    .refine((n) => n >= least && n <= most && (!isWhole || Number.isInteger(n)), message);
}

/** A flag without a value. A variable or a file says yes or no. */
export const yesOrNo = z.union([z.boolean(), z.stringbool()], 'give yes or no');

/** A list, or text with commas. */
export const commaList = z
  .union([text, z.array(text)], 'give a list, or text with commas')
  .transform((value) => [value].flat().flatMap((part) => part.split(',')))
  .transform((parts) => parts.map((part) => part.trim()).filter(Boolean));

export const secret = text.regex(/^[!-~]+$/, 'give ASCII characters without spaces');

export const httpAddress = text.refine((address) => {
  const url = URL.parse(address);
  return url !== null && /^https?:$/.test(url.protocol) && !url.username && !url.search;
}, 'write it like http://cache.example:8080');

export const authorizer = text.refine(
  (given) => given === 'origin' || /^https?:$/.test(URL.parse(given)?.protocol ?? ''),
  'give origin, or a URL like http://127.0.0.1:3000/auth',
);

/** Another seekcache. Its /media is implied. */
export const peerAddress = httpAddress.transform((url) => url.replace(/(\/media)?\/*$/, ''));

/** They would change which bytes come, or how. */
const OWN_HEADERS =
  /^(range|if-.*|accept-encoding|cdn-loop|content-length|transfer-encoding|connection|keep-alive|upgrade|expect)$/;

/** Lines of `Name: value`, a list of them, or a mapping. No message shows a value. */
export const headerList = z
  .union([text, z.array(text), z.record(z.string(), z.string())], 'write it like "Name: value"')
  .transform((given, context) => {
    const lines =
      typeof given === 'string' || Array.isArray(given)
        ? [given].flat().flatMap((some) => some.trim().split(/\r?\n/))
        : Object.entries(given).map((pair) => pair.join(': '));
    const headers = new Map<string, string>();
    for (const line of lines) {
      const [, written, value] = /^([\w!#$%&'*+.^`|~-]+):([\t -~]+)$/.exec(line.trim()) ?? [];
      const name = written?.toLowerCase();
      if (name && !OWN_HEADERS.test(name)) headers.set(name, value!.trim());
      else {
        const message = name
          ? `seekcache sets ${name} itself`
          : 'write it like "Name: value", in ASCII';
        context.addIssue({ code: 'custom', message });
      }
    }
    return Object.fromEntries(headers);
  });

/** `name=url,name=url`, or a mapping from each name to a URL or to that origin's own settings. */
export const originTable = z
  .union(
    [commaList, z.record(z.string(), z.union([text, z.record(z.string(), z.unknown())]))],
    'write it like lectures=https://a.example,sport=s3://bucket',
  )
  .transform((given, context) => {
    const pairs = Array.isArray(given)
      ? given.map((pair) => /^([^=]*)=(.*)$/.exec(pair)?.slice(1) ?? ['', ''])
      : Object.entries(given);
    const table = new Map<string, Record<string, unknown>>();
    for (const [name, value] of pairs as [string, string | Record<string, unknown>][]) {
      if (!/^[\p{L}\p{N}][\p{L}\p{N}._-]*$/u.test(name) || table.has(name)) {
        const message = 'give each origin its own name of letters, digits, ".", "_" and "-"';
        context.addIssue({ code: 'custom', message });
      }
      table.set(name, typeof value === 'string' ? { origin: value } : value);
    }
    return table;
  });
