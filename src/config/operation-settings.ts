// The part of the table of settings that is about running a server.
import { z } from 'zod';
import { commaList, numberBetween, peerAddress, secret, text } from './setting-values.js';

export const OPERATION_SETTINGS = {
  peers: {
    placeholder: 'urls',
    help: 'Other nodes that admin actions must reach, with commas. The parent and siblings are among them anyway',
    schema: commaList.pipe(z.array(peerAddress)).optional(),
    isSecret: true,
    isList: true,
  },
  groupToken: {
    placeholder: 'token',
    help: 'What nodes show each other, in place of --admin-token. It allows the same',
    schema: secret.optional(),
    isSecret: true,
  },
  advertise: {
    placeholder: 'url',
    help: 'Where its parent and peers reach this node, if not at its own address and --port',
    schema: peerAddress.optional(),
    isSecret: true,
  },
  accessLog: {
    placeholder: 'file',
    help: 'Append a JSON line for each request to this file, or with - to standard output',
    schema: text.optional(),
  },
  drain: {
    placeholder: 'seconds',
    help: 'How long open responses get to finish after SIGTERM',
    schema: numberBetween(0, 86_400),
    fallback: '5',
  },
  drainDelay: {
    placeholder: 'seconds',
    help: 'How long to go on as usual before that, with /healthz failing, so that a load balancer notices',
    schema: numberBetween(0, 3600),
    fallback: '0',
  },
} as const;
