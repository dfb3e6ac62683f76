import type { Call } from '../context.ts';
import { policyFor } from './pages.ts';
import { STATE_COOKIE } from './sessions.ts';

// `session_state` is the `sid` itself. Only an app that was given it can ask, and no hash is needed, which matters
// because browsers offer scripts none on plain HTTP.
const SCRIPT = `addEventListener('message', ({ data, source, origin }) => {
  if (source === window || typeof data !== 'string') return;
  const at = data.lastIndexOf(' ');
  const isSame = document.cookie.split('; ').includes('${STATE_COOKIE}=' + data.slice(at + 1));
  source.postMessage(at < 1 ? 'error' : isSame ? 'unchanged' : 'changed', origin);
});`;

/** The frame of OpenID Connect Session Management, which tells an app's script that the user has signed out. */
export function checkSession(call: Call): Response {
  call.header('Content-Security-Policy', policyFor({ script: SCRIPT, mayBeFramed: true }));
  return call.html(`<!doctype html><html lang="en"><title>Session check</title><script>${SCRIPT}</script></html>`);
}
