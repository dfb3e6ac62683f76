// `npm start` runs the demo. With arguments it is `margay serve`.
import './set-up.js';

// npm runs scripts in the project's folder, but the paths were typed somewhere else.
process.chdir(process.env.INIT_CWD ?? '.');
process.argv.splice(2, 0, process.argv.length > 2 ? 'serve' : 'demo');
await import('../bin/margay.js');
