import { messageOf } from '../../src/common/errors.js';
import type { Answer, NextTrial, Progress, PublicStudy } from '../protocol.js';
import { loadClips } from './parts/clips.js';
import { create } from '../../src/web/lib/dom.js';
import { byId, nextEvent, setText, showScreen } from './parts/dom.js';
import { playTrial } from './parts/player.js';
import { askRating, buildScale, hideRatingForm } from './parts/rating-form.js';
import { persistently, Refusal, request } from './parts/requests.js';

function call<Result>(url: string, key?: string, body?: object): Promise<Result> {
  return persistently(async () => (await request(url, key, body)).json() as Promise<Result>);
}

/** The random key that this browser is known by. It is made here so that joining can be retried. */
function keyFor(study: PublicStudy): { key: string; isNew: boolean } {
  const name = `seekcache-survey-${study.id}`;
  const bytes = crypto.getRandomValues(new Uint8Array(24));
  const fresh = Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
  try {
    const stored = localStorage.getItem(name);
    if (stored) return { key: stored, isNew: false };
    localStorage.setItem(name, fresh);
  } catch {
    // With storage blocked the study still runs, but a reload starts it again.
  }
  return { key: fresh, isNew: true };
}

function fillWording({ title, minutes, clips, wording, scale }: PublicStudy): void {
  const fill = (id: string, tag: 'p' | 'li', text: string): void =>
    byId(id).append(...text.split(/\n\s*\n/).map((paragraph) => create(tag, {}, paragraph)));
  const megabytes = Math.ceil(clips.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0) / 1e6);
  document.title = title;
  setText('title', title);
  setText('length', `About ${minutes} min · downloads ${megabytes} MB of video`);
  setText('buffering', wording.buffering);
  fill('consent', 'p', wording.consent);
  fill('instructions', 'li', wording.instructions);
  fill('thanks', 'p', wording.thanks);
  buildScale(scale);
}

async function resume(key: string): Promise<Progress | undefined> {
  try {
    return await call<Progress>('api/session', key);
  } catch (error) {
    if (error instanceof Refusal && error.status === 404) return undefined;
    throw error;
  }
}

async function join(study: PublicStudy, key: string): Promise<Progress> {
  showScreen('welcome');
  await nextEvent(byId('consent-form'), 'submit');
  showScreen('loading');
  return call('api/session', key, { study: study.id });
}

/** The click that ends a pause is also what lets a browser play sound. */
async function pause(title: string, text: string): Promise<void> {
  setText('pause-title', title);
  setText('pause-text', text);
  showScreen('pause');
  await nextEvent(byId('continue'), 'click');
}

function showTrial({ practiceCount, trialCount }: Progress, { index, task }: NextTrial): void {
  const round =
    index < practiceCount
      ? `Practice ${index + 1} of ${practiceCount}`
      : `Round ${index - practiceCount + 1} of ${trialCount - practiceCount}`;
  setText('round', round);
  Object.assign(byId('answered'), { max: trialCount, value: index });
  setText('task', task);
  hideRatingForm();
  showScreen('trial');
}

async function submit(key: string, answer: Answer): Promise<Progress> {
  try {
    return await call('api/answers', key, answer);
  } catch (error) {
    // Another tab has answered this trial. Carry on from wherever the server is.
    if (error instanceof Refusal && error.status === 409) return call('api/session', key);
    throw error;
  }
}

async function runTrials(study: PublicStudy, key: string, start: Progress): Promise<Progress> {
  showScreen('loading');
  const urls = await loadClips(study);
  if (start.next!.index > 0) {
    await pause('Welcome back', 'Your answers so far are saved. Carry on where you left off.');
  } else {
    const practice =
      start.practiceCount > 0 ? ' You begin with practice, which does not count.' : '';
    await pause('Ready', `Keep this page in view while a video plays.${practice}`);
  }
  let progress = start;
  for (let trial = progress.next; trial; trial = progress.next) {
    if (trial.index === progress.practiceCount && progress !== start) {
      await pause('Practice is over', 'From here on your ratings count.');
    }
    showTrial(progress, trial);
    const shown = await playTrial(trial, urls.get(trial.clip)!, study.watchSeconds);
    const rating = await askRating(trial.question);
    progress = await submit(key, { index: trial.index, rating, ...shown });
  }
  return progress;
}

async function main(): Promise<void> {
  const study = await call<PublicStudy>('api/study');
  fillWording(study);
  const { key, isNew } = keyFor(study);
  const start = (isNew ? undefined : await resume(key)) ?? (await join(study, key));
  const end = start.next ? await runTrials(study, key, start) : start;
  setText('code', end.completionCode!);
  showScreen('done');
}

main().catch((error: unknown) => {
  byId<HTMLVideoElement>('video').pause();
  setText('failure', messageOf(error));
  showScreen('failed');
});
