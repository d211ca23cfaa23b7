import express, { Router, type RequestHandler } from 'express';
import { packagePath } from '../common/package-path.js';

const WEB_FOLDER = packagePath('dist/src/web');

const PAGE_HEADERS = {
  'Content-Security-Policy':
    "default-src 'self'; media-src 'self' blob:; base-uri 'none'; frame-ancestors 'self'",
  'Referrer-Policy': 'no-referrer',
  'X-Content-Type-Options': 'nosniff',
};

/** Sends a page of src/web. Its URLs are relative, so the final slash has to be right. */
export function page(name: string): RequestHandler {
  return (request, response) => {
    const [, last, slash, query] = /([^/?]*)(\/?)(\?.*|)$/.exec(request.originalUrl)!;
    const isRoot = request.path === '/';
    if (isRoot && !slash) response.redirect(`./${last}/${query}`);
    else if (!isRoot && slash) response.redirect(`../${last}${query}`);
    else response.sendFile(name, { root: WEB_FOLDER, headers: PAGE_HEADERS });
  };
}

/** The seek script, the library and the dashboard. */
export function pageRoutes(): Router {
  return Router()
    .get('/seekcache.js', (_request, response) => {
      response.sendFile('seekcache.js', { root: WEB_FOLDER });
    })
    .get(['/', '/library'], page('library.html'))
    .get('/dashboard', page('dashboard.html'))
    .use('/assets', express.static(WEB_FOLDER, { index: false }));
}
