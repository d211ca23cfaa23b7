import { SeekcacheError } from '../../src/common/errors.js';
import { MODEL_VERSION } from '../../src/tables/model-file.js';
import type { Analysis } from './analyze.js';
import type { FittedRate } from './exchange-rate.js';

function rounded({ msPerEarlySecond, low, high, participants }: FittedRate): object {
  const round = (ms: number): number => Math.round(ms * 10) / 10;
  const interval = [round(low), round(high)];
  return { msPerEarlySecond: round(msPerEarlySecond), interval, participants };
}

/** The text of the file that `loadModel` reads. It is refused if no rate was fitted. */
export function formatModel({ exchangeRate, clips, studyId, simulated, method }: Analysis): string {
  if (!exchangeRate.fitted) {
    throw new SeekcacheError('conflict', `There is no model to write. ${exchangeRate.reason}`);
  }
  const model = {
    version: MODEL_VERSION,
    ...rounded(exchangeRate),
    clips: clips.flatMap(({ name, exchangeRate: rate }) =>
      rate.fitted ? [{ name, ...rounded(rate) }] : [],
    ),
    studyId,
    simulated,
    method,
  };
  return `${JSON.stringify(model, null, 2)}\n`;
}
