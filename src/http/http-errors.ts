import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { ErrorRequestHandler } from 'express';
import { HttpError, messageOf, SeekcacheError, type ErrorCode } from '../common/errors.js';
import { note } from './outcome.js';

const STATUS: Record<ErrorCode, number> = {
  'bad-input': 400,
  unauthorized: 401,
  forbidden: 403,
  'not-found': 404,
  conflict: 409,
  'too-large': 413,
  'not-indexable': 422,
  unsupported: 422,
  'data-in-use': 500,
  'data-unusable': 500,
  'origin-failed': 502,
  'origin-changed': 502,
  unavailable: 503,
  'origin-timeout': 504,
  'not-cached': 504,
  'loop-detected': 508,
};

function describe(error: unknown): { status: number; code: string; error: string } {
  if (error instanceof SeekcacheError) {
    const status = error instanceof HttpError ? error.status : STATUS[error.code];
    return { status, code: error.code, error: error.message };
  }
  // express and its parsers mark a client's mistakes with a status.
  const status = (error as { status?: unknown } | undefined)?.status;
  if (typeof status === 'number' && status >= 400 && status < 500) {
    return { status, code: status === 404 ? 'not-found' : 'bad-input', error: messageOf(error) };
  }
  return { status: 500, code: 'internal', error: 'Internal error. The log has the details.' };
}

export type Report = (error: unknown, path: string) => void;

export function sendJson(
  response: ServerResponse,
  status: number,
  body: object,
  more: OutgoingHttpHeaders,
): void {
  const json = Buffer.from(JSON.stringify(body));
  const headers = {
    'Content-Type': 'application/json; charset=utf-8',
    'Content-Length': json.length,
  };
  response.writeHead(status, { ...headers, ...more }).end(json);
}

/** Answers an error as JSON `{ code, error }`, and reports it if it is not the client's. */
export function sendError(
  error: unknown,
  response: ServerResponse,
  path: string,
  report: Report,
): void {
  // Work for a client that has left ends in an error too.
  if (response.req.socket.destroyed) return;
  const { status, ...body } = describe(error);
  note(response, { error: body.code });
  if (status >= 500 || response.headersSent) report(error, path);
  // Cutting the connection is the only way left to say that a body is incomplete.
  if (response.headersSent) return void response.destroy();
  const own = error instanceof HttpError ? error.headers : {};
  sendJson(response, status, body, { ...own, 'Cache-Control': 'no-store' });
}

export function errorHandler(report: Report): ErrorRequestHandler {
  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- express counts the parameters
  return (error: unknown, request, response, _next) =>
    sendError(error, response, request.path, report);
}
