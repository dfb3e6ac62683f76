import { firstFactorPassed } from '../browser/admission.ts';
import type { Setback } from '../browser/form-page.ts';
import { formPage, TOO_MANY, typedIn } from '../browser/form-page.ts';
import type { Call } from '../context.ts';
import { faultOfPassword } from '../passwords/rules.ts';
import { audited } from '../stores/events.ts';
import type { Kind } from '../stores/grants.ts';
import { isAddressTaken } from './address-owners.ts';
import {
  backToSignIn,
  checkYourMail,
  codeOfLink,
  deadLink,
  emailField,
  linkTerms,
  MAIL_IS_DOWN,
  newLink,
  newPasswordField,
  refusalToMail,
} from './links.ts';

// An account is made only once its address is confirmed, so nobody can take a name that is not theirs.

interface Registration {
  readonly email: string;
  readonly passwordHash: string;
  readonly next: string | null;
}

const REGISTRATION: Kind<Registration> = { name: 'registration' };

export function registerPage(call: Call, setback?: Setback): Response {
  const visit = call.env;
  const fields = [emailField(visit), newPasswordField(visit, 'Password')];
  return formPage(call, {
    title: 'Create an account',
    forms: [{ button: 'Create account', fields }],
    links: [backToSignIn(visit)],
    ...setback,
  });
}

/** The page, and the time that it takes, are the same whether or not the address has an account. */
export async function registrationSent(call: Call): Promise<Response> {
  const visit = call.env;
  const { settings, mailer, passwords, form, query } = visit;
  const [email, password] = [typedIn(visit, 'email'), form.get('password') ?? ''];
  const error = await faultOfPassword(visit, password, email);
  const setback = error === undefined ? await refusalToMail(visit, email) : { error };
  if (setback !== undefined) return registerPage(call, setback);

  const link = await newLink(visit, REGISTRATION, 'confirm', {
    email,
    passwordHash: await passwords.hash(password),
    next: query.get('next'),
  });
  const site = settings.look.name;
  const letter = (await isAddressTaken(visit, email))
    ? {
        subject: `You already have an account at ${site}`,
        paragraphs: [
          'Somebody tried to create an account with this address, which has one. Nothing was changed.',
          `${settings.address}/connect/login`,
        ],
      }
    : {
        subject: `Confirm your address for ${site}`,
        paragraphs: ['Open this link to finish creating your account:', link, linkTerms(visit)],
      };
  if (!(await mailer.send({ to: email, ...letter }))) return registerPage(call, MAIL_IS_DOWN);
  return checkYourMail(call, `A mail with the next step is on its way to ${email}.`);
}

/** Opening the link changes nothing, since mail scanners open links too. */
export async function confirmPage(call: Call, setback?: Setback): Promise<Response> {
  const found = await call.env.grants.find(REGISTRATION, codeOfLink(call.env));
  if (found === undefined) return deadLink(call, 'register');
  return formPage(call, {
    title: 'Confirm your address',
    lead: `Enter the password that you chose for ${found.data.email}.`,
    forms: [
      {
        button: 'Confirm',
        fields: [{ name: 'password', label: 'Password', type: 'password', autocomplete: 'current-password' }],
      },
    ],
    ...setback,
  });
}

/** Without the password, a stranger could register an address and wait for its owner to click. */
export async function confirmationSent(call: Call): Promise<Response> {
  const visit = call.env;
  const { grants, attempts, passwords, accounts, users, settings, form } = visit;
  const code = codeOfLink(visit);
  const found = await grants.find(REGISTRATION, code);
  if (found === undefined) return deadLink(call, 'register');
  const { email, passwordHash, next } = found.data;
  const { MaxFailedAccessAttempts, DefaultLockoutTimeSpan } = settings.lockout;
  if (!(await attempts.admit(`confirmations of ${code}`, MaxFailedAccessAttempts, DefaultLockoutTimeSpan)))
    return confirmPage(call, TOO_MANY);
  if (!(await passwords.matches(passwordHash, form.get('password') ?? '')))
    return confirmPage(call, { error: 'That is not the password that you chose.' });

  const fields = {
    username: email,
    email,
    emailConfirmed: true,
    passwordHash,
    roles: [...(settings.accounts.DefaultRoles ?? [])],
  };
  const id = (await isAddressTaken(visit, email)) ? undefined : await accounts.create(fields);
  await grants.take(REGISTRATION, code);
  const user = id === undefined ? undefined : await users.active(id);
  if (user === undefined) return deadLink(call, 'register');
  await audited(visit, 'user-created', { subject: user.id, detail: 'registered' });
  visit.query.set('next', next ?? '');
  return firstFactorPassed(call, user, { amr: ['pwd'] });
}
