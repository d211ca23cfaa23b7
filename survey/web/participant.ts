import type { Condition } from '../condition.js';
import { externalIdIn } from '../external-id.js';
import type { Answer, Joining, NextTrial, Progress, PublicStudy, Shown } from '../protocol.js';
import type { Word } from '../study/wording.js';
import { loadClips, type LocalClip } from './parts/clips.js';
import { byId, nextEvent, setText, showScreen, sleep } from './parts/dom.js';
import { forgetIdentity, identityFor, keepDraft, type Identity } from './parts/identity.js';
import { playSeek } from './parts/player.js';
import { askQuestions } from './parts/questionnaire.js';
import { askRating, buildOptions, hideRatingForm } from './parts/rating-form.js';
import { persistently, Refusal, request } from './parts/requests.js';
import { Failure, say, showWording, wordFormErrors } from './parts/words.js';

/** Time to read the thanks before the page goes to the completion address. */
const FAREWELL_MS = 3000;
const WITHDRAWN = '#withdrawn';

const served = JSON.parse(document.body.dataset.study!) as PublicStudy;
const { idParameter, keepParameters, requireId } = served.platform;
const link = new URLSearchParams(location.search);
const confirmation = byId<HTMLDialogElement>('confirm');

function call<Result>(
  url: string,
  token?: string,
  body?: object,
  method?: string,
): Promise<Result> {
  return persistently(say('retrying'), async (signal) => {
    const response = await request(url, { token, body, signal, ...(method && { method }) });
    return response.json() as Promise<Result>;
  });
}

async function resume(key: string): Promise<Progress | undefined> {
  try {
    return await call<Progress>('api/session', key);
  } catch (error) {
    if (error instanceof Refusal && error.status === 404) return undefined;
    throw error;
  }
}

async function join({ key, earlierKey }: Identity): Promise<Progress> {
  const linkedId = externalIdIn(link.get(idParameter));
  if (requireId && !linkedId && !served.isLab) throw new Failure('missingId');
  const typed = Object.assign(byId<HTMLInputElement>('lab-id'), { value: linkedId ?? '' });
  typed.required = served.isLab && requireId;
  showScreen('welcome');
  do {
    await nextEvent(byId('consent-form'), 'submit');
    // Spaces alone are no ID, though a browser takes them for one.
    typed.value = externalIdIn(typed.value) ?? '';
  } while (!typed.reportValidity());
  showScreen('loading');
  const kept = [...link].filter(([name]) => keepParameters.includes(name));
  return call('api/session', key, {
    study: served.id,
    wording: served.wordingId,
    parameters: { ...Object.fromEntries(kept), [idParameter]: typed.value },
    earlierKey: served.isLab ? undefined : earlierKey,
    screen: { width: screen.width, height: screen.height, pixelRatio: devicePixelRatio },
  } satisfies Joining);
}

/** The click that ends a pause is also what lets a browser play sound. */
async function pause(title: Word, ...words: Word[]): Promise<void> {
  setText('pause-title', say(title));
  setText('pause-text', words.map((word) => say(word)).join(' '));
  showScreen('pause');
  await nextEvent(byId('continue'), 'click');
}

async function runTrial(
  study: PublicStudy,
  progress: Progress,
  trial: NextTrial,
  clip: LocalClip,
): Promise<Answer> {
  const { practiceCount, trialCount } = progress;
  const { index, momentSeconds, second } = trial;
  const round =
    index < practiceCount
      ? say('practiceRound', { number: index + 1, count: practiceCount })
      : say('round', { number: index - practiceCount + 1, count: trialCount - practiceCount });
  setText('round', round);
  Object.assign(byId('answered'), { max: trialCount, value: index });
  setText('task', trial.task);
  hideRatingForm();
  const play = (condition: Condition, which: Word): Promise<Shown> => {
    setText('which', second ? say(which) : '');
    showScreen('trial');
    return playSeek({ ...condition, clip, momentSeconds, watchSeconds: study.watchSeconds });
  };
  const shown = {
    ...(await play(trial, 'firstSeek')),
    second: second && (await play(second, 'secondSeek')),
  };
  setText('which', '');
  return { index, ...shown, ...(await askRating(trial.question)) };
}

async function submit(url: string, key: string, body: object): Promise<Progress> {
  try {
    return await call(url, key, body);
  } catch (error) {
    if (!(error instanceof Refusal && [404, 409].includes(error.status))) throw error;
    // Another tab has answered this, or the visit is gone. Carry on from wherever the server is.
    const progress = await resume(key);
    if (progress) return progress;
    forgetIdentity(key);
    throw new Failure('withdrawn');
  }
}

async function runTrials(study: PublicStudy, key: string, start: Progress): Promise<Progress> {
  showScreen('loading');
  const clips = await loadClips(study);
  if (start.next!.index > 0) await pause('resumeTitle', 'resume');
  else
    await pause('readyTitle', 'ready', ...(start.practiceCount > 0 ? ['practice' as const] : []));
  byId('hand-over').hidden = true;
  let progress = start;
  for (let trial = progress.next; trial; trial = progress.next) {
    if (trial.index === progress.practiceCount && progress !== start) {
      await pause('practiceOverTitle', 'practiceOver');
    }
    const answer = await runTrial(study, progress, trial, clips.get(trial.clip)!);
    progress = await submit('api/answers', key, answer);
  }
  return progress;
}

async function runQuestionnaire(key: string, { questionnaire }: Progress): Promise<Progress> {
  const replies = await askQuestions(questionnaire!, key);
  showScreen('starting');
  const progress = await submit('api/replies', key, { when: questionnaire!.when, replies });
  keepDraft(key);
  return progress;
}

async function showEnding(ending: Progress, isFresh: boolean): Promise<void> {
  const { isScreenedOut = false, completionCode, completionUrl } = ending;
  const url = served.isLab ? undefined : completionUrl;
  byId('thanks').hidden = isScreenedOut;
  byId('screened-out').hidden = !isScreenedOut;
  byId('completion').hidden = !completionCode;
  byId('hand-over').hidden = true;
  setText('code', completionCode ?? '');
  Object.assign(byId('finish'), { hidden: !url, href: url });
  showScreen('done');
  // Someone who opens the link again stays here, where they can withdraw.
  if (!url || !isFresh) return;
  await sleep(FAREWELL_MS);
  if (!confirmation.open && !confirmation.inert) location.assign(url);
}

function offerWithdrawal(key: string): void {
  const withdraw = async (): Promise<void> => {
    confirmation.inert = true;
    await call('api/session', key, undefined, 'DELETE');
    forgetIdentity(key);
    // Loading the page anew also ends whatever was under way.
    location.hash = WITHDRAWN;
    location.reload();
  };
  byId('exits').hidden = false;
  byId('withdraw').addEventListener('click', () => confirmation.showModal());
  confirmation.addEventListener('close', () => {
    if (confirmation.returnValue === 'yes') withdraw().catch(fail);
  });
}

function setUpLab(key: string): void {
  for (const element of document.querySelectorAll<HTMLElement>('[data-lab]'))
    element.hidden = false;
  for (const button of document.querySelectorAll('.next-participant')) {
    button.addEventListener('click', () => {
      forgetIdentity(key);
      location.replace(location.pathname);
    });
  }
}

async function main(): Promise<void> {
  showWording(served);
  wordFormErrors();
  const identity = identityFor(served.id, externalIdIn(link.get(idParameter)));
  const { key } = identity;
  if (served.isLab) setUpLab(key);
  if (location.hash === WITHDRAWN) {
    history.replaceState(null, '', location.pathname + location.search);
    return showScreen('withdrawn');
  }
  const resumed = identity.isNew ? undefined : await resume(key);
  const start = resumed ?? (await join(identity));
  offerWithdrawal(key);
  // Whoever reloads a lab's page may be the next in the queue.
  byId('hand-over').hidden = !(served.isLab && resumed);

  const isCurrent = start.wordingId === served.wordingId;
  const study = isCurrent
    ? served
    : await call<PublicStudy>(`api/study?wording=${start.wordingId}`);
  showWording(study);
  buildOptions(study);
  let progress = start;
  while (progress.next ?? progress.questionnaire) {
    progress = await (progress.next
      ? runTrials(study, key, progress)
      : runQuestionnaire(key, progress));
  }
  await showEnding(progress, progress !== start);
}

function fail(error: unknown): void {
  console.error(error);
  for (const video of document.querySelectorAll('video')) video.pause();
  const hasChanged = error instanceof Refusal && error.status === 409;
  const word = error instanceof Failure ? error.word : hasChanged ? 'changed' : 'failed';
  const isDeleted = word === 'withdrawn';
  // The researcher may have deleted the visit, so the heading must not say that they withdrew.
  setText(isDeleted ? 'withdrawn-title' : 'failure', say(isDeleted ? 'failedTitle' : word));
  if (isDeleted) byId('exits').hidden = true;
  showScreen(isDeleted ? 'withdrawn' : 'failed');
}

main().catch(fail);
