// The built command, since the build copies the AWS library. Every service that it may ask is a mock on loopback.
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startCli } from '../support/cli.js';
import { startOrigin } from '../support/origin.js';
import { noise } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { folderOf, serve } from './support.js';

/** A bucket that notes which key signed each request, and refuses those without one. */
async function startBucket(flags: string[], env: Record<string, string>) {
  const store = await startOrigin();
  const keys: (string | undefined)[] = [];
  store.behave = ({ request, response, answer }) => {
    keys.push(/Credential=(\w+)/.exec(request.headers.authorization ?? '')?.[1]);
    return keys.at(-1)
      ? answer()
      : response.writeHead(403).end('<Error><Code>AccessDenied</Code></Error>');
  };
  const common = [
    '--port',
    '0',
    '--data',
    tempDir(),
    '--warm-rate',
    '0',
    '--s3-endpoint',
    store.url,
  ];
  const { url } = await startCli(['serve', ...common, ...flags], env);
  let count = 0;
  /** The key with which a new file is read, or the error. */
  return async (origin = '') => {
    const name = `${++count}.m4s`;
    store.files[`b/${name}`] = noise(10, count);
    const response = await fetch(`${url}/media/${origin}${name}`);
    return response.ok ? keys.at(-1) : ((await response.json()) as any).error;
  };
}

const BUCKET = ['--origin', 's3://b'];
const keysOf = (AccessKeyId: string, lifeMs = 3_600_000) => ({
  ...{ AccessKeyId, SecretAccessKey: 's', Token: 't' },
  Expiration: new Date(Date.now() + lifeMs).toISOString(),
});

test('each named origin has its own profile: keys, SSO, web identity, none, or a misspelt one', async () => {
  const aws = await serve(({ url }, response) => {
    const roleCredentials = {
      accessKeyId: 'SSO',
      secretAccessKey: 's',
      sessionToken: 't',
      expiration: Date.now() + 3_600_000,
    };
    if (url!.startsWith('/federation')) return response.end(JSON.stringify({ roleCredentials }));
    const fields = Object.entries({ ...keysOf('WEB'), SessionToken: 't' }).map(
      ([tag, text]) => `<${tag}>${text}</${tag}>`,
    );
    response.end(
      `<AssumeRoleWithWebIdentityResponse><AssumeRoleWithWebIdentityResult><Credentials>${fields.join('')}</Credentials></AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>`,
    );
  });
  const profiles = {
    a: { 's3-profile': 'keys' },
    b: { 's3-profile': 'sso' },
    c: { 's3-profile': 'web' },
    d: { 's3-unsigned': true },
    e: { 's3-profile': 'typo' },
    f: {},
  };
  const origins = Object.fromEntries(
    Object.entries(profiles).map(([name, own]) => [name, { origin: 's3://b', ...own }]),
  );
  const token = join(folderOf({ token: 'jwt' }), 'token');
  const home = folderOf({
    'cache.json': JSON.stringify({ origins }),
    [`.aws/sso/cache/${createHash('sha1').update(aws).digest('hex')}.json`]: JSON.stringify({
      accessToken: 't',
      expiresAt: '2999-01-01T00:00:00Z',
    }),
    config: `[profile keys]\naws_access_key_id=KEYS\naws_secret_access_key=s\n[profile usual]\naws_access_key_id=USUAL\naws_secret_access_key=s
[profile sso]\nsso_start_url=${aws}\nsso_region=us-east-1\nsso_account_id=1\nsso_role_name=r
[profile web]\nrole_arn=arn:aws:iam::1:role/r\nweb_identity_token_file=${token}\n`,
  });
  const keyAt = await startBucket(['--config', join(home, 'cache.json')], {
    ...{ HOME: home, AWS_CONFIG_FILE: join(home, 'config'), AWS_PROFILE: 'usual' },
    ...{ AWS_ENDPOINT_URL: aws, AWS_ENDPOINT_URL_STS: aws, AWS_ENDPOINT_URL_SSO: aws },
  });
  for (const [name, key] of Object.entries({ a: 'KEYS', b: 'SSO', c: 'WEB', f: 'USUAL' }))
    expect(await keyAt(`${name}/`)).toBe(key);
  expect(await keyAt('d/')).toMatch(/403 AccessDenied. The request was unsigned/);
  expect(await keyAt('e/')).toMatch(/no credentials for the AWS profile "typo"/);
});

test("a container's keys are renewed before they end", async () => {
  let count = 0;
  const url = await serve((_request, response) =>
    response.end(JSON.stringify(++count === 1 ? keysOf('FIRST', 3000) : keysOf('SECOND'))),
  );
  const keyNow = await startBucket(BUCKET, { AWS_CONTAINER_CREDENTIALS_FULL_URI: url });
  await expect.poll(keyNow, { interval: 200 }).toBe('SECOND');
  await keyNow();
  expect(count).toBe(2);
});

test("an instance's role is used, and without any source a refusal says that it was unsigned", async () => {
  const metadata = await serve(({ url }, response) =>
    response.end(url!.endsWith('/role') ? JSON.stringify(keysOf('INSTANCE')) : 'role'),
  );
  const env = { AWS_EC2_METADATA_SERVICE_ENDPOINT: metadata, AWS_EC2_METADATA_DISABLED: 'false' };
  const [withRole, without] = await Promise.all([
    startBucket(BUCKET, env),
    startBucket(BUCKET, {}),
  ]);
  expect(await withRole()).toBe('INSTANCE');
  expect(await without()).toMatch(/was unsigned/);
});
