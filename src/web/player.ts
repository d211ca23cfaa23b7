// `seekcache/player`: the script for bundlers, with its adapters built in.
export * from './seekcache.js';
