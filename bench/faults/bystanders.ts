// Faults beside the soak's viewers, none of which may cost them anything.
import { ask } from './client.js';
import { videoVersion } from './files.js';
import { ScriptedOrigin } from './origin.js';

const NAME = 'small.mp4';

/** Two more origins: one that answers 503, and one that refuses a file after it has been pinned. */
export class Bystanders {
  readonly counts = { failingReads: 0, refusedReads: 0, wronglyServed: 0 };
  readonly #failing = new ScriptedOrigin({ [NAME]: videoVersion(90) });
  readonly #refusing = new ScriptedOrigin({ [NAME]: videoVersion(91).subarray(0, 500_000) });

  /** Returns the value of `--origins`. */
  async start(): Promise<string> {
    await Promise.all([this.#failing.restart(), this.#refusing.restart()]);
    this.#refusing.headers = { 'cache-control': 'no-cache' };
    return `failing=${this.#failing.url},refusing=${this.#refusing.url}`;
  }

  async breakDown(url: string, adminToken: string): Promise<void> {
    await ask(`${url}/api/seek?video=failing/${NAME}&t=50`);
    const pin = await fetch(`${url}/api/admin/pin?video=refusing/${NAME}`, {
      method: 'POST',
      headers: { authorization: `Bearer ${adminToken}` },
    });
    if (!pin.ok) throw new Error(await pin.text());
    this.#failing.behave = ({ response }) => response.writeHead(503).end();
    this.#refusing.behave = ({ response }) => response.writeHead(403).end();
  }

  async visit(url: string): Promise<void> {
    const paths = ['failing', 'refusing'].map((origin) => `${url}/media/${origin}/${NAME}`);
    const [failing, refused] = await Promise.all(paths.map((path) => ask(path)));
    if (!failing!.isComplete || failing!.status >= 500) this.counts.failingReads++;
    this.counts[refused!.status === 403 ? 'refusedReads' : 'wronglyServed']++;
    this.#failing.requests.length = this.#refusing.requests.length = 0;
  }

  async stop(): Promise<void> {
    await Promise.all([this.#failing.stop(), this.#refusing.stop()]);
  }
}
