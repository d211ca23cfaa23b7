import type { IncomingMessage, ServerResponse } from 'node:http';

export type Next = (error?: unknown) => void;

/** Middleware that needs nothing of express, so it runs with or without it. */
export type Handler = (request: IncomingMessage, response: ServerResponse, next: Next) => unknown;

/** Runs handlers in turn, until one answers or fails. */
export function chain(handlers: readonly Handler[]): Handler {
  return (request, response, done) => {
    let at = 0;
    const next: Next = (error) => {
      const handler = handlers[at++];
      if (error || !handler) return done(error);
      try {
        const result = handler(request, response, next);
        if (result instanceof Promise) result.catch(done);
      } catch (failure) {
        done(failure);
      }
    };
    next();
  };
}
