// One line of an access log, in any of the three shapes that servers write: the common log format
// with its extensions (nginx, Apache, S3, Traefik), W3C's named fields (CloudFront), and JSON
// (Caddy, Traefik and others). Docker or Kubernetes may have wrapped any of them.
import { parseTimestamp } from '../../tables/times.js';

export type LogFormat =
  'nginx or Apache' | 'Caddy' | 'Traefik' | 'S3' | 'CloudFront' | 'W3C' | 'JSON' | 'seekcache';

/** It holds addresses and tokens, so none of its text may reach any output. */
export interface LogRequest {
  readonly format: LogFormat;
  /** Seconds since 1970, as the line has it. Most servers write when the response ended. */
  readonly loggedSeconds: number;
  /** Both are `loggedSeconds` if the line does not say how long the request took. */
  readonly beganSeconds: number;
  readonly endedSeconds: number;
  /** The same for one viewer's requests. */
  readonly client: string;
  readonly method: string;
  /** With its escapes and its query. */
  readonly url: string;
  readonly status: number;
  readonly sentBytes: number;
  /** Where its range begins. Negative counts from the end. */
  readonly firstByte: number | undefined;
  /** A question to seekcache's seek API, and the answer. */
  readonly seek?: { title: string; targetSeconds: number; startSeconds: number } | undefined;
}

const QUOTED = String.raw`"([^"\\]*(?:\\.[^"\\]*)*)"`;
const COMMON = new RegExp(String.raw`\[([^[\]]{19,40})\] ([^"]*)${QUOTED} (\d{3}) (.*)`);
const REQUEST = /^([^ ]*) ?([^ ]*)/;
const S3_OPERATION = /^(\S+) \S+ \S+ [A-Z\d]+\.[A-Z_.]+ /;
const S3_REST = new RegExp(String.raw`^\S+ (\S+) \S+ (\S+) \S+ (?:-|${QUOTED}) (?:-|${QUOTED})`);
/** What syslog or `docker compose logs` puts before a line. It may hold a time. */
const SYSLOG_PREFIX = /^.*(?:: | \| )/;
/** An empty field, a referrer, a range, a time or a cache's status. */
const NO_AGENT = /^(?:-?$|https?:|bytes[= ]|[\d.:, ]+$|(?:HIT|MISS|BYPASS|EXPIRED)$)/;
/** As the Range header has it, or Content-Range. A referrer's query may hold the same words. */
const RANGE = /bytes[= ](?<=(?:^|[\s"]|range[=:])bytes.)(\d*)-(\d*)/i;
/** nginx's `$request_time`. Both look behind, since a search that begins with fixed text is quicker. */
const TAKEN = /\.\d{3}(?=["\s]|$)(?<=(?:^|\s|\b(?:rt|request_time)=)"?(\d+\.\d{3}))/;
const FORWARDED_FOR = /^(?:(?:\d+\.){3}\d+|[\da-f]*:[\da-f]*:[\da-f:.]+)(?:,|$)/i;
/** Traefik ends a line with its count of requests, a router, a server and the time taken. */
const TRAEFIK_END = /" \d+ (?:"[^"]*"|-) (?:"[^"]*"|-) (\d+)ms$/;
/** What Kubernetes and `docker logs --timestamps` put before a line. */
const CONTAINER_PREFIX = /^\d{4}-\S+T\S+ (?:std(?:out|err) [FP] )?/;
/** Caddy's console format has the time before the JSON. */
const CADDY_TIME = /\d{4}\/\d\d\/\d\d [\d:.]+/;
/** A longer time is `$msec`, the clock, and no duration. */
const MAX_TAKEN_SECONDS = 1e6;

function firstByteIn(text: string): number | undefined {
  const match = RANGE.exec(text);
  if (match?.[1]) return Number(match[1]);
  return match?.[2] ? -Number(match[2]) : undefined;
}

/** Many lines in a row have the same time. */
let latest = { text: '', seconds: NaN };

function secondsOf(text: string): number {
  if (text !== latest.text) {
    const number = Number(text || NaN);
    const counted = number / (number > 1e17 ? 1e9 : number > 1e14 ? 1e6 : number > 1e11 ? 1e3 : 1);
    latest = { text, seconds: counted || (parseTimestamp(text)?.dayFirst ?? NaN) };
  }
  return latest.seconds;
}

type Details = Pick<LogRequest, 'format' | 'client' | 'sentBytes' | 'firstByte'> & {
  /** From the logged time to the request's other end. */
  readonly otherSeconds: number;
};

function s3Details(address: string, rest: string): Details {
  const [, bytes, totalMs, , agent] = S3_REST.exec(rest) ?? [];
  const [sentBytes, otherSeconds] = [Number(bytes) || 0, (Number(totalMs) || 0) / 1000];
  return {
    format: 'S3',
    client: `${address} ${agent}`,
    sentBytes,
    firstByte: undefined,
    otherSeconds,
  };
}

/** Sites add their own fields anywhere after the size, so those are known by their looks. */
function webDetails(address: string, rest: string): Details {
  const parts = rest.split('"');
  const agent = parts.find((text, at) => at % 2 === 1 && !NO_AGENT.test(text));
  const forwarded = parts.find((text) => FORWARDED_FOR.test(text));
  const takenSeconds = Number(TAKEN.exec(rest)?.[1]);
  const traefikMs = rest.endsWith('ms') && TRAEFIK_END.exec(rest)?.[1];
  const ownSeconds = takenSeconds < MAX_TAKEN_SECONDS ? -takenSeconds : 0;
  return {
    format: traefikMs ? 'Traefik' : 'nginx or Apache',
    client: `${address}${agent} ${forwarded}`,
    sentBytes: parseInt(rest) || 0,
    firstByte: firstByteIn(rest),
    otherSeconds: traefikMs ? Number(traefikMs) / 1000 : ownSeconds,
  };
}

function parseCommon(line: string): LogRequest | undefined {
  const match = COMMON.exec(line);
  if (!match) return undefined;
  const [, time = '', between = '', request = '', status, rest = ''] = match;
  const [, method = '', url = ''] = REQUEST.exec(request)!;
  const loggedSeconds = secondsOf(time);
  const s3Address = S3_OPERATION.exec(between)?.[1];
  const details = s3Address
    ? s3Details(s3Address, rest)
    : webDetails(line.slice(0, match.index).replace(SYSLOG_PREFIX, ''), rest);
  return {
    format: details.format,
    loggedSeconds,
    beganSeconds: loggedSeconds + Math.min(0, details.otherSeconds),
    endedSeconds: loggedSeconds + Math.max(0, details.otherSeconds),
    client: details.client,
    method,
    url,
    status: Number(status),
    sentBytes: details.sentBytes,
    firstByte: details.firstByte,
  };
}

/** The names that servers and their users give each field, the most telling first. */
const FIELDS = {
  date: ['date'],
  time: ['timestamp(ms)', 'msec', 'time', 'time_iso8601', 'time_local', 'timestamp', '@timestamp'],
  address: ['client', 'c-ip', 'remote_addr', 'remote_ip', 'client_ip', 'ip'],
  forwarded: ['x-forwarded-for', 'http_x_forwarded_for'],
  agent: ['cs(User-Agent)', 'http_user_agent', 'user_agent', 'agent'],
  request: ['request'],
  method: ['method', 'cs-method', 'request_method'],
  url: ['path', 'cs-uri-stem', 'request_uri', 'uri', 'url'],
  status: ['status', 'sc-status'],
  sent: ['bytes', 'body_bytes_sent', 'sc-bytes', 'bytes_sent', 'size'],
  length: ['sc-content-len'],
  range: ['range', 'http_range', 'cs(Range)', 'sent_http_content_range'],
  rangeStart: ['sc-range-start'],
  taken: ['time-taken', 'request_time'],
  takenMs: ['ms'],
} as const;
type Field = keyof typeof FIELDS;

function fromFields(
  format: LogFormat,
  get: (field: Field) => string,
  seek?: LogRequest['seek'],
): LogRequest {
  const time = get('time');
  const loggedSeconds = secondsOf(
    time.length < 13 && get('date') ? `${get('date')} ${time}` : time,
  );
  const [, method = '', url = ''] = REQUEST.exec(get('request'))!;
  const rangeStart = parseInt(get('rangeStart'));
  const firstByte = Number.isNaN(rangeStart) ? firstByteIn(get('range')) : rangeStart;
  // Microsoft's W3C logs count milliseconds, and CloudFront's seconds.
  const takenSeconds = Number(get('taken')) / (format === 'W3C' ? 1000 : 1);
  // CloudFront counts the headers as sent, and logs 000 for a viewer who hung up.
  const status = Number(get('status') || NaN);
  return {
    format,
    loggedSeconds,
    beganSeconds: loggedSeconds - (takenSeconds || Number(get('takenMs')) / 1000 || 0),
    endedSeconds: loggedSeconds,
    client: `${get('address')} ${get('agent')} ${get('forwarded')}`,
    method: get('method') || method || 'GET',
    url: get('url') || url,
    status: status === 0 && firstByte !== undefined ? 206 : status,
    sentBytes: Math.min(Number(get('sent')) || 0, Number(get('length')) || Infinity),
    firstByte,
    seek,
  };
}

type JsonObject = Record<string, unknown>;

const objectIn = (value: unknown): JsonObject =>
  (typeof value === 'object' && (value as JsonObject)) || {};

/** nginx's default escapes, `\xC3`, are not JSON's. */
function objectOf(text: string): JsonObject | undefined {
  try {
    return JSON.parse(
      text.includes('\\x')
        ? text.replace(/\\(\\|x)/g, (all, next) => (next === 'x' ? '%' : all))
        : text,
    ) as JsonObject;
  } catch {
    return undefined;
  }
}

/** Caddy's record under the names that other servers use. */
function fromCaddy(record: JsonObject, prefix: string): JsonObject {
  const { headers, remote_addr: socket, client_ip: client, ...request } = objectIn(record.request);
  const header = (name: string, from = headers): unknown => [objectIn(from)[name]].flat()[0];
  return {
    ...request,
    time: record.ts ?? CADDY_TIME.exec(prefix)?.[0],
    ip: String(socket).replace(/:\d+$/, ''),
    client,
    agent: header('User-Agent'),
    'x-forwarded-for': header('X-Forwarded-For'),
    range: header('Range') ?? header('Content-Range', record.resp_headers),
    status: record.status,
    size: record.size,
    request_time: record.duration,
  };
}

/** Traefik's `time` is in whole seconds, so the exact start and the nanoseconds taken are used. */
function fromTraefik(record: JsonObject): JsonObject {
  const seconds = Number(record.Duration) / 1e9 || 0;
  const start = record.StartUTC ?? record.StartLocal;
  return {
    time: typeof start === 'string' ? secondsOf(start) + seconds : record.time,
    ip: record.ClientHost,
    agent: record['request_User-Agent'],
    'x-forwarded-for': record['request_X-Forwarded-For'],
    method: record.RequestMethod,
    url: record.RequestPath,
    range: record.request_Range ?? record['downstream_Content-Range'],
    status: record.DownstreamStatus,
    size: record.DownstreamContentSize,
    request_time: seconds,
  };
}

function parseJson(record: JsonObject, prefix: string): LogRequest {
  if ('uri' in objectIn(record.request)) return fromRecord('Caddy', fromCaddy(record, prefix));
  if ('RequestPath' in record) return fromRecord('Traefik', fromTraefik(record));
  const isOwn = 'client' in record && 'path' in record;
  return fromRecord(isOwn ? 'seekcache' : 'sc-status' in record ? 'CloudFront' : 'JSON', record);
}

function fromRecord(format: LogFormat, record: JsonObject): LogRequest {
  const get = (field: Field): string => {
    for (const name of FIELDS[field]) {
      const value = record[name];
      if (typeof value === 'string' || typeof value === 'number') return String(value);
    }
    return '';
  };
  const { title, target, start } = record;
  const isSeek = typeof title === 'string' && typeof target === 'number';
  const startSeconds = typeof start === 'number' ? start : Number(target);
  const seek = isSeek ? { title, targetSeconds: target, startSeconds } : undefined;
  return fromFields(format, get, seek);
}

/** For a CloudFront log that has lost its header to `grep`. */
const CLOUDFRONT_FIELDS =
  'date time x-edge-location sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status cs(Referer) ' +
  'cs(User-Agent) cs-uri-query cs(Cookie) x-edge-result-type x-edge-request-id x-host-header ' +
  'cs-protocol cs-bytes time-taken x-forwarded-for ssl-protocol ssl-cipher ' +
  'x-edge-response-result-type cs-protocol-version fle-status fle-encrypted-fields c-port ' +
  'time-to-first-byte x-edge-detailed-result-type sc-content-type sc-content-len sc-range-start';

function placesIn(header: string): Record<Field, number> {
  const names = header.trim().split(/\s+/);
  const placeOf = (aliases: readonly string[]): number =>
    names.indexOf(aliases.find((name) => names.includes(name))!);
  const places = Object.entries(FIELDS).map(([field, aliases]) => [field, placeOf(aliases)]);
  return Object.fromEntries(places) as Record<Field, number>;
}

const MAX_LINE_CHARACTERS = 2 ** 16;

/** Reads one file's lines in turn, since a `#Fields` line says what those after it mean. */
export function lineParser(): (line: string) => LogRequest | 'comment' | 'unreadable' {
  let places = placesIn(CLOUDFRONT_FIELDS);
  const parse = (whole: string): LogRequest | undefined => {
    const line = whole[4] === '-' ? whole.replace(CONTAINER_PREFIX, '') : whole;
    const common = line[0] !== '{' && line.includes('"') ? parseCommon(line) : undefined;
    if (common) return common;
    const brace = line.indexOf('{');
    const record = brace >= 0 && line.endsWith('}') ? objectOf(line.slice(brace)) : undefined;
    // Docker's files and journald's export hold the server's line as a string.
    const inner = record?.log ?? record?.MESSAGE;
    if (typeof inner === 'string') return parse(inner.trim());
    if (record) return parseJson(record, line.slice(0, brace));
    const isTabbed = line.includes('\t');
    const cells = line.split(isTabbed ? '\t' : ' ');
    return fromFields(isTabbed ? 'CloudFront' : 'W3C', (field) =>
      places[field] < 0 ? '' : (cells[places[field]] ?? ''),
    );
  };
  return (text) => {
    // A log that was truncated under its writer begins with zeros.
    const line = (text.startsWith('\0') ? text.replace(/^\0+/, '') : text).trim();
    if (line.startsWith('#Fields:')) places = placesIn(line.slice('#Fields:'.length));
    if (line === '' || line.startsWith('#')) return 'comment';
    const request = line.length > MAX_LINE_CHARACTERS ? undefined : parse(line);
    return request && request.loggedSeconds > 0 && request.status >= 0 ? request : 'unreadable';
  };
}
