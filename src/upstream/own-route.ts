/** Marks a request as one for seekcache's own routes, also at a server with --at-root. */
export const OWN_ROUTE_HEADER = 'seekcache-route';
export const OWN_ROUTE = { [OWN_ROUTE_HEADER]: 'own' };
