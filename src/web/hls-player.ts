// A file of its own, so that the pages load hls.js only for a ladder.
export { default } from 'hls.js';
