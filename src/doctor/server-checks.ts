// What a web server's answers say about caching its files.
import { hasCode } from '../common/errors.js';
import { DIRECTIVES, freshnessOf } from '../proxy/freshness.js';
import { explainStatus, headerOf, type HttpResponse } from '../upstream/http-client.js';
import type { HttpOrigin } from '../upstream/http-origin.js';
import { hasMediaExtension } from '../upstream/names.js';
import { hasValidator, isSameVersion, readAll, type FileInfo } from '../upstream/origin.js';
import { isPage, SNIFF_BYTES } from '../upstream/web-pages.js';
import { OWN_HEADERS } from '../upstream/web-server.js';
import type { Commands } from './commands.js';
import { note, ok, problem, quoted, type Finding } from './finding.js';

export interface Patient {
  readonly origin: HttpOrigin;
  readonly path: string;
  /** The site whose pages will play it. */
  readonly site: string | undefined;
  readonly signal: AbortSignal;
  readonly commands: Commands;
}

const SOME_SITE = 'https://www.example.org';
const VERSION_PROBES = 4;
const DEFAULTS = { revalidateSeconds: 60, staleSeconds: 0, graceSeconds: 0 };

/** Returns whether the file can be read, so that the other checks make sense. */
export async function* checkServer(patient: Patient): AsyncGenerator<Finding, boolean> {
  const { origin, path, signal } = patient;
  const { base } = origin.server;
  const { response, refusal } = await askAsViewer(patient, base.search);
  if (refusal) {
    const fix =
      'If viewers log in, serve with --authorize origin. If the cache can have a key of its own, give --origin-header. ' +
      "To see the other checks, run doctor again with --origin-header 'Cookie: …'.";
    yield problem('login', `It needs a login: ${refusal}.`, fix, '--authorize origin');
    yield checkCors(response, patient.site, true);
    return false;
  }
  if (response.statusCode >= 300) throw explainStatus(response.statusCode, path);
  yield ok('login', 'It can be read as it is asked for here.');

  if (response.redirect) {
    yield note(
      'redirect',
      `It redirects to ${response.url.host}, which is asked directly until that fails.`,
    );
  }
  yield checkCors(response, patient.site, false);
  const answers = await Promise.all(
    Array.from({ length: VERSION_PROBES }, async () => {
      const answer = await origin.read(path, { start: 1, end: 2 }, { signal });
      await readAll(answer.body);
      return answer;
    }),
  );
  const { info, isRangeIgnored } = answers[0]!;
  yield isRangeIgnored && !/\.(m3u8|mpd)$/i.test(path)
    ? problem(
        'range',
        'It ignores Range, so a seek that misses waits for all of the file before it.',
        `Turn on Range requests at the origin, or keep the video whole: ${patient.commands.pin}`,
      )
    : ok('range', 'It sends the parts that are asked for.');
  yield checkFreshness(info);
  yield checkValidators(answers.map((answer) => answer.info));
  return true;
}

/** Asks as a viewer would, and says why if the answer is a refusal. */
async function askAsViewer(
  { origin, path, site = SOME_SITE, signal }: Patient,
  query: string,
): Promise<{ response: HttpResponse; refusal?: string }> {
  const headers = { ...OWN_HEADERS, range: `bytes=0-${SNIFF_BYTES - 1}`, origin: site };
  const url = new URL(origin.locate(path) + query);
  const response = await origin.server.client.send('GET', url, headers, { signal });
  const { statusCode, redirect } = response;
  let head = Buffer.alloc(0);
  for await (head of response.body) break;
  if (hasCode(explainStatus(statusCode, path), 'forbidden')) {
    return { response, refusal: `the origin answers ${statusCode}` };
  }
  const info = { sizeBytes: 0, contentType: headerOf(response, 'content-type') };
  if (statusCode >= 300 || !isPage(path, info, head)) return { response };
  if (!redirect && !hasMediaExtension(path)) {
    return {
      response,
      refusal: "it answers with a page. If this is not a video's own address, give one",
    };
  }
  return { response, refusal: redirect ? 'it redirects to a page' : 'it answers with a page' };
}

function checkCors(response: HttpResponse, site: string | undefined, hasLogin: boolean): Finding {
  const allowed = headerOf(response, 'access-control-allow-origin');
  const flags = `--cors ${site ? quoted(site) : 'https://YOUR.SITE'}`;
  if (hasLogin || headerOf(response, 'access-control-allow-credentials') === 'true') {
    const message = 'CORS: a page on another host can send cookies only to a cache that names it.';
    return {
      ...note('cors', message, `For such pages, serve with ${flags}.`),
      flags: site && flags,
    };
  }
  if (allowed === '*') return ok('cors', 'CORS lets any page read it, as seekcache does.');
  const message = `CORS: the origin lets ${allowed ? 'only some' : 'no'} other sites read it. seekcache sends its own headers, which let any.`;
  return note('cors', message, `To allow only yours, serve with ${flags}.`);
}

function checkFreshness(info: FileInfo): Finding {
  const isGood = (ignoredDirectives: readonly string[]): boolean => {
    const { isStorable, freshMs } = freshnessOf(info, { ...DEFAULTS, ignoredDirectives });
    return isStorable && freshMs > 0;
  };
  if (isGood([])) return ok('cache-control', 'Its Cache-Control lets it be cached.');
  const needed = DIRECTIVES.reduce<readonly string[]>((ignored, name) => {
    const fewer = ignored.filter((other) => other !== name);
    return isGood(fewer) ? fewer : ignored;
  }, DIRECTIVES);
  const flags = `--ignore-cache-control ${needed.join()}`;
  const effect = freshnessOf(info, DEFAULTS).isStorable
    ? 'every request waits for the origin'
    : 'nothing is cached';
  const message = `It sends "Cache-Control: ${info.cacheControl}", so ${effect}.`;
  return problem(
    'cache-control',
    message,
    `Change that at the origin, or serve with ${flags}.`,
    flags,
  );
}

function checkValidators([first, ...others]: readonly FileInfo[]): Finding {
  if (!others.every((info) => isSameVersion(info, first!))) {
    const message =
      'Its ETag or Last-Modified differs between answers, so samples of its bytes are compared.';
    return note(
      'validators',
      message,
      'Give all its servers the same ETag, to save those requests.',
    );
  }
  if (hasValidator(first!)) return ok('validators', 'It says when a file has changed.');
  const message =
    'It sends no ETag or Last-Modified, so each fetch also fetches a sample to compare.';
  return note('validators', message, 'Have the origin send an ETag.');
}
