// Finds a bucket's keys where AWS's own tools do, and renews them.
import { messageOf, SeekcacheError } from '../common/errors.js';

export interface Keys {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string | undefined;
  readonly expiration?: Date | undefined;
}

export interface KeyOptions {
  readonly s3Profile?: string | undefined;
  readonly s3Unsigned?: boolean | undefined;
}

/** Keys are renewed this long before they end. Those without an end are read again this often. */
const RENEW_MS = 300_000;
/** The least time between two lookups, however they went. */
const RETRY_MS = 2000;
/** With one of these set, keys are meant to be used, so finding none is a failure. */
const NAMES_A_SOURCE = /^AWS_(WEB_IDENTITY_TOKEN_FILE|CONTAINER_CREDENTIALS_(RELATIVE|FULL)_URI)$/;

export class S3Credentials {
  /** Resolves when the first lookup has ended. */
  readonly ready: Promise<unknown> = Promise.resolve();
  readonly #profile: string | undefined;
  readonly #isRequired: boolean = false;
  #keys: Keys | undefined;
  #failure: SeekcacheError | undefined;
  #lookup: Promise<void> | undefined;
  #lookedMs = -Infinity;
  #renewMs = Infinity;

  constructor(
    { s3Profile, s3Unsigned }: KeyOptions,
    private readonly region: string,
    env: NodeJS.ProcessEnv,
  ) {
    if (s3Unsigned && s3Profile)
      throw new SeekcacheError('bad-input', 'Give --s3-profile or --s3-unsigned, not both.');
    if (s3Unsigned || (!s3Profile && (this.#keys = keysIn(env)))) return;
    this.#profile = s3Profile || env.AWS_PROFILE || undefined;
    const hasSource = Object.keys(env).some((name) => NAMES_A_SOURCE.test(name) && env[name]);
    this.#isRequired = hasSource || this.#profile !== undefined;
    this.ready = this.#renew();
  }

  /** Until the first lookup has shown otherwise, the bucket is taken to be private. */
  get isSigned(): boolean {
    const isFirstLookup = this.#lookup !== undefined && this.#lookedMs === -Infinity;
    return isFirstLookup || this.#keys !== undefined || this.#failure !== undefined;
  }

  /** Undefined if requests go unsigned. No request waits for a renewal while the old keys hold. */
  async current(): Promise<Keys | undefined> {
    const lookup = Date.now() >= this.#renewMs ? this.#renew() : this.#lookup;
    if (this.isSigned && !this.#isValid) await lookup;
    if (this.#failure && !this.#isValid) throw this.#failure;
    return this.#keys;
  }

  /** After a refusal. Returns whether other keys have turned up, which are worth another try. */
  async recheck(): Promise<boolean> {
    const before = this.#keys;
    const isDue = this.#renewMs < Infinity && Date.now() - this.#lookedMs >= RETRY_MS;
    // A machine without keys takes seconds to show that, and nobody waits for it again.
    const lookup = isDue ? this.#renew() : this.#lookup;
    if (before) await lookup;
    const now = this.#keys;
    return now?.accessKeyId !== before?.accessKeyId || now?.sessionToken !== before?.sessionToken;
  }

  get #isValid(): boolean {
    return !!this.#keys && Date.now() < (this.#keys.expiration?.getTime() ?? Infinity);
  }

  #renew(): Promise<void> {
    return (this.#lookup ??= this.#find()
      .then(
        (keys) => {
          [this.#keys, this.#failure] = [keys, undefined];
          const leftMs = (keys.expiration?.getTime() ?? Infinity) - Date.now();
          const holdMs = keys.expiration ? Math.max(leftMs / 2, leftMs - RENEW_MS) : RENEW_MS;
          this.#renewMs = Date.now() + Math.max(RETRY_MS / 2, holdMs);
        },
        (error: unknown) => {
          // A default profile whose login has ended is a failure too. An empty chain is none.
          const isEmpty = /from any providers/.test(messageOf(error));
          if (this.#isRequired || this.#keys || !isEmpty) this.#failure = this.#explain(error);
          this.#renewMs = Date.now() + (this.#failure ? RETRY_MS : RENEW_MS);
        },
      )
      .finally(() => {
        this.#lookedMs = Date.now();
        this.#lookup = undefined;
      }));
  }

  async #find(): Promise<Keys> {
    const init = { ignoreCache: true, parentClientConfig: { region: this.region } };
    // The whole chain would pass over a misspelt profile, and sign as the machine instead.
    if (this.#profile) {
      const { fromIni } = await import('@aws-sdk/credential-provider-ini');
      return fromIni({ ...init, profile: this.#profile })();
    }
    const { defaultProvider } = await import('@aws-sdk/credential-provider-node');
    return defaultProvider(init)();
  }

  #explain(error: unknown): SeekcacheError {
    // A command line may hold a secret.
    const cause = messageOf(error).replace(/^Command failed.*/s, 'its credential_process failed');
    const whose = this.#profile ? `for the AWS profile "${this.#profile}"` : 'from AWS';
    return new SeekcacheError('origin-failed', `There are no credentials ${whose}: ${cause}`);
  }
}

function keysIn(env: NodeJS.ProcessEnv): Keys | undefined {
  const accessKeyId = env.AWS_ACCESS_KEY_ID?.trim();
  const secretAccessKey = env.AWS_SECRET_ACCESS_KEY?.trim();
  if (!accessKeyId && !secretAccessKey) return undefined;
  if (accessKeyId && secretAccessKey)
    return { accessKeyId, secretAccessKey, sessionToken: env.AWS_SESSION_TOKEN?.trim() };
  throw new SeekcacheError('bad-input', 'Set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.');
}
