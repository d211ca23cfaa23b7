// The demo's link, cache size and policy. Each acts when it is changed.
import type { StageState } from '../../demo/stage.js';
import { create, find, setText, showProblem } from './dom.js';
import { formatMs } from './format.js';

const BYTES_PER_MEGABIT = 125_000;

type Control = 'link' | 'size' | 'policy';

export class Conditions {
  readonly #roundTrip = find<HTMLInputElement>('#round-trip');
  readonly #rate = find<HTMLInputElement>('#rate');
  readonly #size = find<HTMLInputElement>('#cache-size');
  readonly #policy = find<HTMLSelectElement>('#policy');
  /** Changes that wait for the stage to be free. Only the latest of each kind is sent. */
  readonly #wishes = new Map<Control, object>();
  /** The slider under the viewer's hand, which no state may move. */
  #held: Element | undefined;
  #isSending = false;
  #state: StageState | undefined;

  constructor(
    private readonly send: (control: Control, body: object) => Promise<void>,
    private readonly onRebuild: () => void,
  ) {
    const share = (): number => this.#size.valueAsNumber / 100;
    for (const input of [this.#roundTrip, this.#rate, this.#size]) {
      input.oninput = () => {
        this.#held = input;
        this.#showValues();
        // Shrinking is shown as it happens. Growing takes a rebuild, so it waits for the release.
        if (input !== this.#size || !(share() < this.#state!.cacheShare)) return;
        this.#wish('size', { share: share() });
      };
      input.onchange = () => {
        this.#held = undefined;
        if (input === this.#size) return this.#wish('size', { share: share() });
        const bytesPerSecond = BYTES_PER_MEGABIT * this.#rate.valueAsNumber;
        this.#wish('link', { roundTripMs: this.#roundTrip.valueAsNumber, bytesPerSecond });
      };
      // A drag that ends where it began fires no change.
      input.onpointerup = () =>
        setTimeout(() => this.#held && input.dispatchEvent(new Event('change')));
    }
    this.#policy.onchange = find('#start-over').onclick = () =>
      this.#wish('policy', { policy: this.#policy.value });
  }

  show(state: StageState): void {
    this.#state = state;
    if (this.#policy.length === 0) {
      this.#policy.append(...state.policies.map(({ name }) => create('option', {}, name)));
    }
    if (this.#isSending || this.#wishes.size > 0) return void this.#flush();
    const megabits = state.link.bytesPerSecond / BYTES_PER_MEGABIT;
    this.#rate.max = String(Math.max(Number(this.#rate.max), Math.ceil(megabits)));
    const values = new Map([
      [this.#roundTrip, state.link.roundTripMs],
      [this.#rate, megabits],
      [this.#size, Math.round(100 * state.cacheShare)],
    ]);
    for (const [input, value] of values) if (input !== this.#held) input.valueAsNumber = value;
    if (this.#policy.value !== state.policy) this.#policy.value = state.policy;
    this.#showValues();
    const hint =
      state.policy === 'papa'
        ? 'Make the cache large, then shrink it: suffixes thin out before any prefix goes.'
        : 'Shrink the cache to see what leaves first, or choose papa, which evicts frame by frame.';
    setText('#stage-note', hint);
  }

  #showValues(): void {
    setText('#round-trip-value', formatMs(this.#roundTrip.valueAsNumber));
    setText('#rate-value', `${this.#rate.value} Mbit/s`);
    setText('#cache-size-value', `${this.#size.value}%`);
    const policy = this.#state?.policies.find(({ name }) => name === this.#policy.value);
    setText('#policy-summary', policy?.summary ?? '');
  }

  #wish(control: Control, body: object): void {
    this.#wishes.set(control, body);
    this.#showValues();
    void this.#flush();
  }

  async #flush(): Promise<void> {
    if (this.#isSending) return;
    const isFree = ([control]: [Control, object]): boolean =>
      control === 'link' || !this.#state!.isBusy;
    const next = [...this.#wishes].find(isFree);
    if (!next) return setText('#stage-note', 'The change waits for the simulated viewers.');
    const [control, body] = next;
    this.#wishes.delete(control);
    const grows = 'share' in body && Number(body.share) > this.#state!.cacheShare;
    if (control === 'policy' || grows) {
      setText('#stage-note', 'Building both caches anew, with the same simulated viewers…');
      this.onRebuild();
    }
    this.#isSending = true;
    await this.send(control, body).catch(showProblem);
    this.#isSending = false;
    this.show(this.#state!);
  }
}
