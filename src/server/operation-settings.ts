// The part of the table of settings that is about running a server.
import { numberBetween, text } from './setting-values.js';

export const OPERATION_SETTINGS = {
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
