import type Hls from 'hls.js';
import type { TimelineAnswer } from '../../http/timeline-routes.js';
import type { Moments } from '../../http/moments.js';
import type { SeekChoices } from '../../http/seek-choices.js';
import { attach } from '../seekcache.js';
import { get, mediaPath, poll, streamPath } from './api.js';
import { find, setText, showProblem } from './dom.js';
import { askChoices, LOW_START, whyItStarted } from './explain.js';
import { cutShort, encrypted, explainFailure, refusalAt, refusalOf } from './failure.js';
import { describeStart, formatMs, formatShare } from './format.js';
import { FrameView } from './frame-view.js';
import { drawCached, drawHeat } from './lanes.js';
import { loadHls } from './load-hls.js';
import { addPreviews } from './preview.js';
import { SeekBar } from './seek-bar.js';
import { offerTracks, type Choice } from './tracks.js';

const POLL_MS = 1000;
/** Browsers retry a failing server for half a minute in silence, so a long wait is looked into. */
const SUSPECT_MS = 3000;

interface Seek {
  readonly target: number;
  readonly beganMs: number;
  readonly choices: Promise<SeekChoices | undefined>;
}

/** The library's player. A page opens one video at most. Resolves once it has loaded or failed. */
export function openPlayer(name: string): Promise<unknown> {
  const video = find<HTMLVideoElement>('#player > video');
  const retry = find('#retry');
  const isPlaylist = /\.(m3u8|mpd)(\?|$)/i.test(name);
  if (!isPlaylist) video.src = mediaPath(name);
  let seeker = attach(video, { src: mediaPath(name), stream: true });
  let hls: Hls | undefined;
  const policy = get<{ policy: string }>('api/stats').then(
    (stats) => stats.policy,
    () => undefined,
  );
  let streaming: Promise<void> | undefined;
  let choice: Choice | undefined;
  const playlist = isPlaylist ? mediaPath(name) : streamPath(name);
  let known: TimelineAnswer = { timeline: null };
  let seek: Seek | undefined;
  let hadLoaded = false;
  let fullHeight = 0;
  /** Where a seek last ended on the low rendition. */
  let lowSeconds = NaN;
  /** The origin failed this element, which may be stuck on that request. */
  let isStuck = false;

  /** A ladder's playlist is cached, and says nothing of the origin. What hls.js is loading does. */
  async function refusalOfHls(): Promise<string | undefined> {
    for (const { frag } of Object.values(hls!.inFlightFragments)) {
      const refusal = frag && (await refusalOf(frag.url, frag.byteRangeStartOffset));
      if (refusal) return refusal;
    }
    return undefined;
  }

  function begin(target: number): void {
    const mine = { target, beganMs: performance.now(), choices: askChoices('', name, target) };
    seek = mine;
    setText('#last-seek', 'Waiting…');
    setText('#why', '');
    const check = async (): Promise<void> => {
      const refusal = seek === mine && (await (hls ? refusalOfHls() : refusalAt(name, target)));
      if (refusal && seek === mine) fail(refusal, target);
    };
    setTimeout(() => void check(), SUSPECT_MS);
  }

  async function finish(): Promise<void> {
    if (!seek || video.seeking || video.error) return;
    const { target, beganMs, choices } = seek;
    const fault = cutShort(name, known, target);
    if (fault) return fail(fault);
    const earlySeconds = Math.max(0, target - video.currentTime);
    seek = undefined;
    recover();
    bar.showPosition(video.currentTime);
    const waited = `Waited ${formatMs(performance.now() - beganMs)}`;
    const isLow = !hls && video.videoHeight < fullHeight;
    lowSeconds = isLow ? video.currentTime : NaN;
    const height = hls || isLow ? `, on ${video.videoHeight}p` : '';
    setText('#last-seek', `${waited}, ${describeStart(earlySeconds)}${height}`);
    if (isLow) return setText('#why', LOW_START);
    const weighed = await choices;
    if (weighed && !seek) setText('#why', whyItStarted(weighed, earlySeconds, await policy));
  }

  function recover(): void {
    isStuck = false;
    retry.hidden = true;
    showProblem();
  }

  function fail(message: string, retrySeconds?: number): void {
    showProblem(new Error(message));
    setText('#last-seek', '');
    isStuck = retrySeconds !== undefined;
    if (!isStuck) seek = undefined;
    retry.hidden = !isStuck;
    retry.onclick = () => seekTo(retrySeconds!);
  }

  function seekTo(seconds: number): void {
    const fault = cutShort(name, known, seconds);
    if (fault) return fail(fault);
    if (hls) void (hls.loadingEnabled || hls.startLoad());
    else if (video.error || isStuck) {
      const wasPlaying = !video.paused;
      isStuck = false;
      video.load();
      if (wasPlaying) video.play().catch(() => {});
    }
    begin(seconds);
    // The element's own events tell how it went.
    seeker.seek(seconds).then(finish, () => {});
  }

  /** For a ladder, and for a file whose other tracks are wanted. */
  async function playHls(): Promise<void> {
    const Player = await loadHls();
    const { currentTime: startPosition, paused } = video;
    if (!Player.isSupported()) return void (video.src = playlist);
    // The page's policy allows no worker from a blob.
    hls = new Player({ enableWorker: false, startPosition: startPosition || -1 });
    hls.on(Player.Events.ERROR, (_, { fatal, error, type, frag, url }) => {
      // hls.js tries again for long. That is worth telling only while the viewer waits.
      const matters = (): boolean => fatal || video.readyState < video.HAVE_FUTURE_DATA;
      if (!matters() || (!fatal && type !== Player.ErrorTypes.NETWORK_ERROR)) return;
      void refusalOf(frag?.url ?? url ?? playlist, frag?.byteRangeStartOffset).then((refusal) => {
        const cause = refusal ?? (fatal && `${name} cannot be played: ${error.message}`);
        if (cause && matters()) fail(cause, seek?.target ?? video.currentTime);
      });
    });
    // One of its own tries has worked.
    video.oncanplay = () => isStuck && recover();
    // Before this, hls.js would put its own default in the place of the choice.
    hls.once(Player.Events.FRAG_BUFFERED, applyChoice);
    hls.loadSource(playlist);
    seeker.detach();
    hls.attachMedia(video);
    seeker = attach(video, { src: playlist, hls });
    if (!paused) video.play().catch(() => {});
  }

  function applyChoice(): void {
    if (!hls || !choice) return;
    const { sound, subtitles } = choice;
    const track = hls.allAudioTracks.find((one) => one.name === sound);
    if (track && hls.audioTracks[hls.audioTrack]?.name !== sound) hls.setAudioOption(track);
    hls.subtitleTrack = hls.subtitleTracks.findIndex((one) => one.name === subtitles);
  }

  const bar = new SeekBar(seekTo);
  const frames = new FrameView(() => video.currentTime);
  frames.open(name);

  // The script moves a seek that is under way to an earlier start, and that is no new seek.
  video.onseeking = async () => {
    const [at, running] = [video.currentTime, seek];
    // Nor is the one by which it sharpens a paused picture.
    if (!running && at === lowSeconds) return;
    if (!running || at > running.target + 0.01) return begin(at);
    const start = (await running.choices)?.chosen.startSeconds ?? running.target;
    const isOwn = [start, running.target].some((seconds) => Math.abs(at - seconds) < 0.1);
    if (!isOwn && seek === running) begin(at);
  };
  video.onended = () =>
    known.truncation && fail(`${name} ends here, before it should: ${known.truncation}.`);
  video.onseeked = () => void finish();
  video.onloadedmetadata = () => ([hadLoaded, fullHeight] = [true, video.videoHeight]);
  video.ondurationchange = () =>
    Number.isFinite(video.duration) && (bar.durationSeconds = video.duration);
  video.ontimeupdate = () => seek ?? bar.showPosition(video.currentTime);
  video.onerror = () => {
    const [seconds, failed] = [seek?.target ?? video.currentTime, video.error];
    explainFailure(name, failed, seconds, hadLoaded).then(({ message, isLasting }) => {
      if (video.error !== failed) return;
      fail(message, isLasting ? undefined : seconds);
      // Its own controls are dead until it loads again.
      if (video.readyState > 0 && seconds > 0) video.load();
    }, showProblem);
  };

  find('#player').hidden = false;
  showTitle(name);
  if (/\.m3u8(\?|$)/i.test(name)) streaming = playHls().catch(showProblem);
  else if (isPlaylist) {
    showProblem(new Error('This page has no DASH player. It shows what is cached of the title.'));
    setTimeout(() => video.dispatchEvent(new Event('loadedmetadata')));
  }
  addPreviews(bar, name);
  const choose = (chosen: Choice): void => {
    choice = chosen;
    void (streaming ??= playHls().catch(showProblem)).then(applyChoice);
  };
  // After the first picture, which has the same slow link to come over.
  const offer = (): void => void offerTracks(playlist, choose).catch(() => {});
  video.addEventListener('loadedmetadata', offer, { once: true });

  get<Moments>('api/moments', { video: name })
    .then(({ title, moments }) => {
      if (title) showTitle(title);
      bar.showMoments(moments);
    })
    .catch((error) => video.error ?? showProblem(error));

  poll(async () => {
    const { timeline, indexFailure, low } = (known = await get('api/timeline', { video: name }));
    const note = indexFailure && hadLoaded ? `No early start in this file: ${indexFailure}` : '';
    if (known.isEncrypted) fail(encrypted(name));
    setText('#index-note', note);
    setText('#low-note', low ? describeLow(low) : '');
    if (!timeline) return;
    drawHeat(find('#heat-lane'), timeline);
    drawCached(find('#cached-lane'), timeline);
    await frames.refresh();
  }, POLL_MS);

  return new Promise((resolve) => {
    for (const type of ['loadedmetadata', 'error']) video.addEventListener(type, resolve);
  });
}

function describeLow({ share, failure }: NonNullable<TimelineAnswer['low']>): string {
  if (share === 0 && failure) return `It has no low rendition, because ${failure}.`;
  const stopped = failure ? ` No more is made, because ${failure}.` : '';
  return `Seeks can start on a low rendition in ${formatShare(share)} of it.${stopped}`;
}

function showTitle(title: string): void {
  setText('#title', title);
  document.title = `${title} – seekcache`;
}
