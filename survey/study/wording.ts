// Every word that a participant sees, in the order they meet it. A study file can replace any.

const CONSENT = `This study compares ways a video player can respond when you jump to another point in a video.

We store your answers, how long they took, the player's timing and the size of your screen. If you came with a participant ID, we store that too. We do not store your name or IP address. The answers may be published, without the ID.

Taking part is voluntary. You can stop at any time by closing this page. To have your answers deleted, use the button at the foot of the page, now or later.`;

const INSTRUCTIONS = `In each round a video plays, and you are asked to find a moment in it.

Drag the seek bar to the marker and let go, then watch until the video stops.

Rate how the jump felt, not the video itself. There are no right answers, but read each question: a few check your attention.`;

const PAIR_INSTRUCTIONS = `In each round you jump twice to the same moment in a video.

Each time, drag the seek bar to the marker and let go, then watch until the video stops.

Choose the jump that you would rather have. There are no right answers, but read each question: a few check your attention.`;

const FOR_RATINGS = {
  length: 'About {minutes} min · downloads {megabytes} MB of video',
  consent: CONSENT,
  instructionsTitle: 'What you will do',
  instructions: INSTRUCTIONS,
  labId: 'Participant ID, if you were given one',
  agree: 'I have read this and agree to take part',
  begin: 'Begin',
  questionsTitle: 'A few questions',
  optional: '(optional)',
  required: 'Please answer this to go on.',
  range: 'Give a number from {min} to {max}.',
  loadingTitle: 'Loading',
  loading: 'The videos are loaded first, so your connection cannot affect what you see.',
  readyTitle: 'Ready',
  ready: 'Keep this page in view while a video plays.',
  practice: 'You begin with practice, which does not count.',
  practiceOverTitle: 'Practice is over',
  practiceOver: 'From here on your answers count.',
  resumeTitle: 'Welcome back',
  resume: 'Your answers so far are saved. Carry on where you left off.',
  continue: 'Continue',
  practiceRound: 'Practice {number} of {count}',
  round: 'Round {number} of {count}',
  firstSeek: 'First jump',
  secondSeek: 'Second jump',
  task: 'Find this moment: {moment}',
  seekBar: 'Seek bar',
  mute: 'Mute',
  unmute: 'Unmute',
  drag: 'Drag the seek bar to the marker at {time} and let go.',
  goLeft: 'Not quite. Go further left, to the marker at {time}.',
  goRight: 'Not quite. Go further right, to the marker at {time}.',
  useKeys: 'Use the arrow keys to reach {time}, then press Enter.',
  onMarker: 'You are on the marker. Press Enter.',
  buffering: 'Buffering...',
  watch: 'Keep watching until the video stops.',
  question: 'How did that jump feel?',
  attention: 'To show that you are reading, choose {rating} this time.',
  next: 'Next',
  thanksTitle: 'Thank you',
  thanks: 'Your answers are saved.',
  screenedOut: 'This study cannot use your answers. Thank you for your time.',
  code: 'Your completion code',
  finish: 'Return to the site that sent you',
  nextParticipant: 'Next participant',
  withdraw: 'Withdraw and delete my answers',
  withdrawQuestion: 'Delete all your answers? This cannot be undone.',
  withdrawYes: 'Delete them',
  withdrawNo: 'Keep them',
  withdrawnTitle: 'You have withdrawn',
  withdrawn: 'Your answers have been deleted.',
  retrying: 'The server is not answering. Keep this page open: it will try again.',
  failedTitle: 'The study cannot go on',
  failed: 'Something went wrong. The answers you have given are saved.',
  cannotPlay: 'This browser cannot play the videos. Please try another browser.',
  changed: 'The study has changed. Reload it to start again.',
  missingId: 'This link has no participant ID. Open the study from the site that invited you.',
  reload: 'Reload the study',
  noScript: 'This study needs JavaScript.',
};

export type Wording = Readonly<typeof FOR_RATINGS>;
export type Word = keyof Wording;

export const DEFAULT_WORDING: Readonly<Record<'ratings' | 'pairs', Wording>> = {
  ratings: FOR_RATINGS,
  pairs: { ...FOR_RATINGS, instructions: PAIR_INSTRUCTIONS, question: 'Which jump was better?' },
};

/** These may hold paragraphs, lists and links. */
export const LONG_WORDS = [
  'consent',
  'instructions',
  'thanks',
  'screenedOut',
  'withdrawn',
] as const;
