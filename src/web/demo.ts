import { DEFAULT_MS_PER_LOW_SECOND } from '../cache/low-start.js';
import type { PlayableClip } from '../demo/crowd.js';
import type { StageState } from '../demo/stage.js';
import type { TimelineAnswer } from '../http/timeline-routes.js';
import { get, poll, post } from './lib/api.js';
import { Conditions } from './lib/conditions.js';
import { Contender } from './lib/contender.js';
import { create, find, setText, showProblem } from './lib/dom.js';
import {
  askChoices,
  whyItLost,
  whyItStarted,
  whyLadderStarted,
  type Contest,
} from './lib/explain.js';
import { formatBytes, formatMs, formatShare } from './lib/format.js';
import { FrameView } from './lib/frame-view.js';
import { drawCached, drawHeat } from './lib/lanes.js';
import { showScore } from './lib/scoreboard.js';
import { SeekBar } from './lib/seek-bar.js';

const POLL_MS = 500;
/** A seek to the very end would have no picture to show. */
const END_MARGIN_SECONDS = 0.5;
/** The highlight button goes this far round the clip: short jumps say little about a cache. */
const JUMP_SHARE = 1 / 3;

const lru = new Contender(find('#lru'), 'lru/', false, showPlayback);
const seekcache = new Contender(find('#seekcache'), '', true, showPlayback);
const both = [lru, seekcache];
const bar = new SeekBar((seconds) => attempt(seekBoth(seconds)));
const frames = new FrameView(() => bar.input.valueAsNumber);
const conditions = new Conditions(control, pauseBoth);
const clips = find<HTMLSelectElement>('#clips');
const sound = find<HTMLInputElement>('#sound');

let state: StageState;
let clip: PlayableClip;
let opened: Promise<unknown>;
/** Counts seeks and changes of clip, so that only the latest goes ahead. */
let turn = 0;
let isSeeking = false;
let isPaused = false;
/** A control has been sent, and its answer is not here yet. */
let isAsking = false;
/** Counts controls, so that a state that was asked for before one is not shown after it. */
let controlCount = 0;
let latest: { ours: Contest; theirs: Contest } | undefined;
let unvisited: number[] = [];

function attempt(work: Promise<unknown>): void {
  work.catch((error: Error) => error.name === 'AbortError' || showProblem(error));
}

function openClip(chosen: PlayableClip): void {
  clip = chosen;
  unvisited = [];
  bar.durationSeconds = clip.durationSeconds;
  bar.showPosition(0);
  frames.open(clip.name);
  latest = undefined;
  const highlights = clip.moments.filter(({ seconds }) => seconds > 0);
  bar.showMoments(highlights);
  find('#highlight').hidden = highlights.length === 0;
  // A ladder's lane draws its lowest rendition as a file's does its prefixes.
  setText('#seekcache-lane .prefix', clip.isLadder ? 'low rendition' : 'prefix');
  setText('#seekcache-lane .suffix', clip.isLadder ? 'original only' : 'suffix');
  setText('#synthetic', clip.synthetic ? 'This clip is synthetic: a script drew it.' : '');
  loadPlayers();
}

async function seekBoth(asked: number): Promise<void> {
  if (state.isBusy) return;
  const seconds = Math.min(asked, clip.durationSeconds - END_MARGIN_SECONDS);
  const mine = ++turn;
  isSeeking = true;
  isPaused = false;
  showProblem();
  for (const side of both) side.showLoading();
  try {
    await opened.catch(() => {});
    if (mine !== turn) return;
    await Promise.all(both.map((side) => side.prepare()));
    const [theirs, ours] = await Promise.all(
      ['lru/', ''].map((base) => askChoices(base, clip.name, seconds)),
    );
    if (mine !== turn) return;
    latest = undefined;
    showVerdict();
    await Promise.all(
      both.map(async (side) => {
        await side.seek(seconds, ours?.chosen.startSeconds);
        if (isPaused) side.video?.pause();
        else play(side);
      }),
    );
    latest = {
      ours: { outcome: seekcache.outcomes.at(-1)!, choices: ours },
      theirs: { outcome: lru.outcomes.at(-1)!, choices: theirs },
    };
    showVerdict();
    const [slow, quick] = both.map((side) => formatMs(side.outcomes.at(-1)!.waitMs));
    setText('#announcement', `The ordinary cache took ${slow}, and seekcache ${quick}.`);
  } finally {
    if (mine === turn) isSeeking = false;
  }
}

/** Each highlight comes once before any comes again. */
function takeHighlight(): number {
  const { moments, durationSeconds } = clip;
  if (unvisited.length === 0) unvisited = moments.map(({ seconds }) => seconds).filter(Boolean);
  const from = (bar.input.valueAsNumber + JUMP_SHARE * durationSeconds) % durationSeconds;
  const next = unvisited.findIndex((seconds) => seconds > from);
  return unvisited.splice(Math.max(0, next), 1)[0]!;
}

function play(side: Contender): void {
  if (!side.video) return;
  side.video.muted = side === lru || !sound.checked;
  attempt(side.video.play());
}

function pauseBoth(): void {
  isPaused = true;
  for (const side of both) side.video?.pause();
}

function showPlayback(): void {
  const { video } = seekcache;
  if (video && !isSeeking) bar.showPosition(video.currentTime);
  setText('#play', video && !video.paused ? 'Pause' : 'Play');
  showScore(find('#lru-score'), lru.outcomes, state.msPerEarlySecond);
  showScore(find('#seekcache-score'), seekcache.outcomes, state.msPerEarlySecond);
  showVerdict();
}

/** A stall can turn it, so it is shown again as the seek plays. */
function showVerdict(): void {
  const { ours, theirs } = latest ?? {};
  const { policy, msPerEarlySecond } = state;
  const why = ours?.choices ? whyItStarted(ours.choices, ours.outcome.earlySeconds, policy) : '';
  setText('#why', ours && clip.isLadder ? whyLadderStarted(ours.outcome) : why);
  setText('#lost', ours && theirs ? whyItLost(ours, theirs, policy, msPerEarlySecond) : '');
}

/** Another tab may have changed anything, so all that the page says follows from the state. */
function showState(next: StageState): void {
  const before = state as StageState | undefined;
  state = next;
  conditions.show(state);
  const termsOf = ({ link, cacheBytes, starts }: StageState): string =>
    JSON.stringify([link, cacheBytes, starts]);
  if (before && before.starts !== state.starts) loadPlayers();
  if (before && termsOf(before) !== termsOf(state)) clearScores();
  const { link, replay, cacheBytes } = state;
  setText(
    '#fact-size',
    `${formatBytes(cacheBytes)} (${formatShare(state.cacheShare)} of the clips)`,
  );
  const warmed = state.startsEarly
    ? 'seekcache keeps prefixes, and may start a seek early from one.'
    : `Under ${state.policy}, seekcache too starts each seek exactly where it is aimed.`;
  setText('#fact-warmed', warmed);
  setText('#fact-link', formatMs(link.roundTripMs));
  setText('#fact-viewers', String(state.earlierViewers));
  setText('#fact-early', formatMs(state.msPerEarlySecond));
  setText('#fact-low', formatMs(DEFAULT_MS_PER_LOW_SECOND));
  setText('#policy-name', state.policy);
  find<HTMLFieldSetElement>('#transport').disabled = state.isBusy;
  find('#replay').ariaDisabled = String(state.isBusy);
  if (!replay) return setText('#replay-note', '');
  const hits = (count: number): string => formatShare(count / Math.max(1, replay.done));
  setText(
    '#replay-note',
    `${replay.done} of ${replay.viewers} simulated seeks. Started from the cache: ` +
      `ordinary ${hits(replay.cachedStarts.lru)}, seekcache ${hits(replay.cachedStarts.seekcache)}.`,
  );
}

async function refresh(): Promise<void> {
  const video = clip.name;
  // One at a time: the players need most of the six connections that a browser allows.
  const mine = controlCount;
  const next = await get<StageState>('demo/state');
  if (mine === controlCount && !isAsking) showState(next);
  const plain = await get<TimelineAnswer>('lru/api/timeline', { video });
  const { timeline } = await get<TimelineAnswer>('api/timeline', { video });
  if (video !== clip.name) return;
  if (plain.timeline) drawCached(find('#lru-lane'), plain.timeline, true);
  if (!timeline) return;
  drawHeat(find('#heat-lane'), timeline);
  drawCached(find('#seekcache-lane'), timeline, state.policy === 'lru');
  await frames.refresh();
}

async function control(name: string, body: unknown): Promise<void> {
  showProblem();
  isAsking = true;
  controlCount++;
  try {
    showState(await post(`demo/${name}`, body));
  } finally {
    isAsking = false;
  }
}

function loadPlayers(): void {
  turn++;
  isSeeking = false;
  attempt((opened = Promise.all(both.map((side) => side.open(clip.name, clip.isLadder)))));
}

/** Seeks made under other conditions no longer belong in the means. */
function clearScores(): void {
  for (const side of both) side.outcomes.length = 0;
  latest = undefined;
  showPlayback();
}

function listen(): void {
  find('#play').onclick = () => {
    if (seekcache.video?.paused === false) return pauseBoth();
    isPaused = false;
    both.forEach(play);
  };
  find('#highlight').onclick = () => bar.seek(takeHighlight());
  find('#random').onclick = () => bar.seek((0.08 + 0.87 * Math.random()) * clip.durationSeconds);
  clips.onchange = () => openClip(state.clips[clips.selectedIndex]!);
  sound.onchange = () => seekcache.video && (seekcache.video.muted = !sound.checked);
  find('#replay').onclick = () => {
    if (state.isBusy || isAsking) return;
    pauseBoth();
    attempt(control('replay', { video: clip.name }));
  };
}

async function start(): Promise<void> {
  showState(await get('demo/state'));
  clips.append(...state.clips.map(({ title }) => create('option', {}, title)));
  listen();
  openClip(state.clips[0]!);
  showPlayback();
  poll(refresh, POLL_MS);
}

attempt(start());
