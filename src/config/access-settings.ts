// The settings about who may have what, and at which addresses.
import { authorizer, commaList, numberBetween, secret, yesOrNo } from './setting-values.js';

export const ACCESS_SETTINGS = {
  cors: {
    placeholder: 'sites',
    help: 'Sites whose pages may use the media and seek routes: *, none, or a list with commas',
    schema: commaList,
    fallback: '*',
    isList: true,
  },
  adminToken: {
    placeholder: 'token',
    help: 'Guards purge, block, pin and warm. By default it is made in the data folder, as admin-token',
    schema: secret.optional(),
    isSecret: true,
  },
  linkSecret: {
    placeholder: 'secret',
    help: 'Makes the library private: each video then needs a link signed with this',
    schema: secret.optional(),
    isSecret: true,
  },
  password: {
    placeholder: 'password',
    help: 'Makes the library private: players and browsers then send this, with any user name',
    schema: secret.optional(),
    isSecret: true,
  },
  authorize: {
    placeholder: 'origin|url',
    help: "Who is asked whether a viewer may have a title, with that viewer's headers and query",
    schema: authorizer.optional(),
    isSecret: true,
  },
  authorizeTtl: {
    placeholder: 'seconds',
    help: 'How long an answer to that is remembered, and so how long a revoked viewer keeps access',
    schema: numberBetween(0.1, 3600),
    fallback: '30',
  },
  queryKey: {
    placeholder: 'names',
    help: "Query parameters that belong in a file's name, with commas. With none, the origin is sent no query",
    schema: commaList.optional(),
    isList: true,
  },
  atRoot: {
    placeholder: '',
    help: "Serve the origin's paths from /, and seekcache's own routes below /_seekcache/",
    schema: yesOrNo.optional(),
  },
  trustProxy: {
    placeholder: 'addresses',
    help: 'Proxies whose X-Forwarded-For is believed: addresses, subnets or loopback, with commas',
    schema: commaList.optional(),
    isList: true,
  },
} as const;
