import { createRequire } from 'node:module';
import { StartError } from '../gateway/resources.ts';
import { printable } from '../text.ts';
import { check } from './check.ts';
import { UsageError } from './common.ts';
import { explain } from './explain.ts';
import { openapi } from './openapi.ts';
import { serve } from './serve.ts';
import { token } from './token.ts';

// `import` of a CommonJS package takes twice as long, and this is on the way to the first request.
const require = createRequire(import.meta.url);
const { Command } = require('commander') as typeof import('commander');
const { version } = require('../package.json') as { version: string };

const PATHS = ['[path...]', 'files or folders (default: the current folder)'] as const;
const CONFIG = [
  '-c, --config <path>',
  'a file or folder (default: the current folder); repeat for more',
  collect,
] as const;
const ENVIRONMENT = [
  '--env <name>',
  'chooses files such as ocelot.Staging.json (default: MARGAY_ENVIRONMENT, ASPNETCORE_ENVIRONMENT or Production)',
] as const;
const AS_JSON = ['--json', 'print JSON'] as const;

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

const program = new Command('margay')
  .description("An API gateway that runs Ocelot's ocelot.json unchanged, with an OpenID Connect server built in.")
  .version(version)
  .showHelpAfterError('Add --help to see the options.');

program
  .command('serve')
  .description('run the gateway, the identity server, or both')
  .argument(...PATHS)
  .option(
    '--urls <urls>',
    'addresses to listen on, joined by ";" (default: ASPNETCORE_URLS, Urls or http://127.0.0.1:5000)',
  )
  .option(...ENVIRONMENT)
  .option('--access-log', 'write one log line for each request')
  .option('--workers <count>', 'processes to run, or "auto" for one on each core (default: 1)')
  .action(serve);

program
  .command('check')
  .description('report every problem in a configuration, offline')
  .argument(...PATHS)
  .option('--strict', 'fail on warnings too')
  .option(...ENVIRONMENT)
  .option(...AS_JSON)
  .action(check);

program
  .command('explain')
  .description('show what would happen to a request, offline')
  .argument('<method>', 'such as GET')
  .argument('<url>', 'a path, or a whole URL')
  .option(...CONFIG)
  .option('-H, --header <header>', 'a request header, as "Name: value"; repeat for more', collect)
  .option('--claims <json>', 'take the caller to have a valid token with these claims')
  .option('--from <address>', 'the address that the request comes from', '127.0.0.1')
  .option(...ENVIRONMENT)
  .option(...AS_JSON)
  .action(explain);

program
  .command('token')
  .description('print a token that lasts 15 minutes, for a scheme with a Secret or of the identity server')
  .option(...CONFIG)
  .option('--scheme <name>', 'the scheme whose key signs it')
  .option('--claims <json>', 'claims to put in it, such as {"scope":"orders"}')
  .option(...ENVIRONMENT)
  .action(token);

program
  .command('openapi')
  .description("write the gateway's merged API document, or one service's")
  .argument('[key]', 'the Key of an entry of SwaggerEndPoints')
  .argument('[version]', 'its version (default: the last one listed)')
  .option(...CONFIG)
  .option('-o, --output <file>', 'a .json or .yaml file (default: standard output)')
  .option('--server <url>', "the gateway's address in the document (default: ServerUrl, BaseUrl or Urls)")
  .option(...ENVIRONMENT)
  .action(openapi);

program
  .command('init')
  .description('write a starter ocelot.json')
  .argument('[folder]', 'where (default: the current folder)')
  .option('--from <document>', "a service's OpenAPI document, as a file or URL, to make the routes from")
  .option('--service <url>', 'where the service is')
  .action(async (folder, options) => (await import('./init.ts')).init(folder, options));

const identity = program.command('identity').description("manage the identity server's database");
const identityCommand = (name: string, description: string) =>
  identity
    .command(name)
    .description(description)
    .option(...CONFIG)
    .option(...ENVIRONMENT);

identityCommand('admin', 'make an administrator, and print their password')
  .argument('<username>', 'a new user, or one who gets the role')
  .option('--password-stdin', 'read the password from standard input')
  .option('--reset', 'give an existing user a new password, and remove their second factors')
  .option('--url <url>', "the gateway's address, for the console's client (default: the issuer's origin)")
  .action(async (username, options) => (await import('./identity/admin.ts')).admin(username, options));

identityCommand('import', "read ASP.NET Identity's and IdentityServer4's tables from CSV or JSON files")
  .argument('<folder>', 'holds a file for each table, such as AspNetUsers.csv or dbo.Clients.json')
  .option('--dry-run', 'check everything, and write nothing')
  .option('--date-order <order>', 'dmy or mdy, for dates such as 01/02/2030 (default: what the other dates show)')
  .option('--lowercase-ids', 'for users whose Id is a uniqueidentifier, which .NET writes in small letters')
  .action(async (folder, options) => (await import('./identity/import.ts')).importTables(folder, options));

identityCommand('backup', 'write all identity data to a file')
  .argument('<file>', 'a new file; it holds password hashes and signing keys')
  .action(async (file, options) => (await import('./identity/backup.ts')).backup(file, options));

identityCommand('restore', 'read a backup into the database')
  .argument('<file>', 'made by `margay identity backup`, from either kind of database')
  .option('--replace', 'delete the identity data that is there')
  .action(async (file, options) => (await import('./identity/backup.ts')).restore(file, options));

program
  .command('demo')
  .description('run sample services, the gateway, the identity server, docs and console on loopback')
  .option('--port <port>', 'another is chosen if it is taken', '5000')
  .action(async (options) => (await import('../demo/demo.ts')).demo(options));

// A reader such as `head` may close the pipe early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

program.parseAsync().catch((error: unknown) => {
  if (!(error instanceof UsageError || error instanceof StartError)) throw error;
  process.stderr.write(`margay: ${printable(error.message)}\n`);
  process.exitCode = 1;
  // A worker's channel would keep it alive.
  if (process.connected) process.disconnect();
});
