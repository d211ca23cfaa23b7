import { spawn } from 'node:child_process';
import { createHash, createHmac } from 'node:crypto';
import { once } from 'node:events';
import { request, type IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { SignatureV4 } from '@smithy/signature-v4';
import { onTestFinished } from 'vitest';
import { encodePath } from '../../src/upstream/clean-path.js';
import { packagePath } from '../../src/common/package-path.js';
import { listen } from '../../src/http/listen.js';
import { tempDir } from '../support/temp-dir.js';

export const KEYS = {
  accessKeyId: 'TESTKEY',
  secretAccessKey: 'hunter2/+',
  sessionToken: 'sess/ion=',
};
export const REGION = 'test-1';

const PROGRAM = `
  const options = { address: '127.0.0.1', port: 0, silent: true, directory: process.argv[1] };
  new (require('@20minutes/s3rver'))({ ...options, configureBuckets: [{ name: 'films' }] })
    .run().then(({ port }) => console.log(String(port)));`;

class Sha256 {
  #hash;
  constructor(secret?: any) {
    this.#hash = secret ? createHmac('sha256', secret) : createHash('sha256');
  }
  update = (data: any) => void this.#hash.update(data);
  digest = async () => this.#hash.digest();
}

/** Signs the request again with Amazon's own library, as a strict store would. */
async function isSigned({ method, url, headers }: IncomingMessage) {
  const names = /SignedHeaders=([^,]+)/.exec(headers.authorization ?? '')?.[1]?.split(';');
  const amazonNames = Object.keys(headers).filter((name) => name.startsWith('x-amz-'));
  if (!names || !amazonNames.every((name) => names.includes(name))) return false;
  const { pathname: path, searchParams } = new URL(url!, 'http://store');
  const date = String(headers['x-amz-date']).replace(/(....)(..)(.....)(..)/, '$1-$2-$3:$4:');
  const options = { service: 's3', region: REGION, credentials: KEYS, sha256: Sha256 };
  const again = await new SignatureV4({ ...options, uriEscapePath: false }).sign(
    {
      ...{ method: method!, protocol: 'http:', hostname: 'store', path },
      query: Object.fromEntries(searchParams),
      headers: Object.fromEntries(names.map((name) => [name, String(headers[name])])),
    },
    { signingDate: new Date(date) },
  );
  return again.headers.authorization === headers.authorization;
}

/** s3rver ignores encoding-type, and escapes its XML twice. Amazon writes a space as a plus. */
function withEncodedKeys(listing: string) {
  const plain = (key: string) => key.replaceAll('&amp;amp;', '&').replaceAll('&amp;#x27;', "'");
  const encoded = (key: string) => encodePath(plain(key)).replaceAll('%20', '+');
  return listing
    .replace(/(?<=<Key>)[^<]*/g, encoded)
    .replace('<IsTruncated>', '<EncodingType>url</EncodingType>$&');
}

/** s3rver with the bucket `films`. It checks no signatures, so a gate does, and keeps pages short. */
export async function startStore(objects: Record<string, Buffer>) {
  // Its continuation tokens use DES.
  const args = ['--openssl-legacy-provider', '-e', PROGRAM, tempDir()];
  const child = spawn(process.execPath, args, {
    cwd: packagePath('.'),
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  onTestFinished(() => void child.kill());
  const inner = `http://127.0.0.1:${Number((await once(child.stdout, 'data'))[0])}`;
  for (const [key, data] of Object.entries(objects)) {
    await fetch(`${inner}/films/${encodePath(key)}`, { method: 'PUT', body: new Uint8Array(data) });
  }
  const counts = { pages: 0, refusals: 0 };
  const gate = await listen(
    async (incoming, response) => {
      if (!(await isSigned(incoming))) {
        counts.refusals++;
        const echo = `<Header>${incoming.headers.authorization}</Header>`;
        return response
          .writeHead(403)
          .end(`<Error><Code>SignatureDoesNotMatch</Code>${echo}</Error>`);
      }
      const isList = incoming.url!.includes('list-type=2');
      if (isList) counts.pages++;
      const { range } = incoming.headers;
      // A connection of its own, since s3rver may close an idle one just as it is used again.
      const options = { method: incoming.method, headers: range ? { range } : {}, agent: false };
      request(inner + incoming.url + (isList ? '&max-keys=2' : ''), options, async (answer) => {
        if (isList) response.writeHead(answer.statusCode!).end(withEncodedKeys(await text(answer)));
        else answer.pipe(response.writeHead(answer.statusCode!, answer.headers));
      })
        .on('error', () => response.destroy())
        .end();
    },
    '127.0.0.1',
    0,
  );
  onTestFinished(() => gate.close());
  return { url: gate.url, counts };
}
