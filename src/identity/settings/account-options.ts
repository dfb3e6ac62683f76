import { list, map, section } from '../../config/options/containers.ts';
import { flag, integerIn, oneOf, text, timeSpan, url } from '../../config/options/scalars.ts';

const count = integerIn(0, 1024);

export const accountOptions = {
  AllowRegistration: flag('Anyone with an email address may make an account.', { default: false }),
  AllowPasswordReset: flag(
    'A user may get a link by mail to set a new password. Unset, it is on once `IssuerUri` or `PublicOrigin` gives links an address.',
  ),
  EnableAccountPage: flag('Whether `/connect/account` answers.', { default: true }),
  DefaultRoles: list(text('The roles of an account that is made by registering.')),
  LinkLifetime: timeSpan('How long a link in a mail works.', { default: 3600 }),
};

export const passwordOptions = {
  RequiredLength: integerIn(1, 1024)('The fewest characters.', { default: 8 }),
  RequiredUniqueChars: count('The fewest different characters.', { default: 1 }),
  RequireDigit: flag('It needs one of 0-9.', { default: true }),
  RequireLowercase: flag('It needs a small letter.', { default: true }),
  RequireUppercase: flag('It needs a capital letter.', { default: true }),
  RequireNonAlphanumeric: flag('It needs a character that is neither a letter nor a digit.', { default: true }),
};

export const mailOptions = {
  Host: text('The SMTP server. Without one, mail is written to `Folder`.'),
  Port: integerIn(1, 65_535)('Its port.', { default: 587 }),
  Security: oneOf(
    'StartTls',
    'Tls',
    'None',
  )('Unset, it is `Tls` on port 465, `None` on loopback, and else `StartTls`.'),
  Username: text('For a server that asks for it.'),
  Password: text('Its password.'),
  From: text('The sender, as in `Shop <no-reply@shop.example>`. Required with `Host`.'),
  Folder: text('Where mail goes without a `Host`. Unset, it is `.margay/mail` beside the configuration.'),
};

const smsOptions = {
  Url: url('A webhook that gets `{ "to", "text", "code" }` by POST, and answers 2xx.'),
  Headers: map(text('Headers of that request, such as `Authorization`.')),
  AllowedPrefixes: list(text('The starts of the numbers that may get a code, such as `+64`. Unset, it is all.')),
};

export const twoFactorOptions = {
  Authenticator: flag('Users may add an authenticator app.', { default: true }),
  Passkeys: flag('Users may add passkeys, and sign in with one alone.', { default: false }),
  Sms: section("Codes by text message. They are on with a `Url`, or a plugin's `sendSms`.", smsOptions),
};

const samlOptions = {
  EntityId: text('Our name toward SAML apps and providers. Unset, it is the issuer.'),
  Certificate: text(
    'A PEM file with the certificate that signs for SAML apps, and its RSA key. Unset, one is made and kept in the database.',
  ),
};

export const accountSections = {
  Accounts: section('What users may do for themselves.', accountOptions),
  Password: section("The rules for a new password, under ASP.NET Identity's names.", passwordOptions),
  Mail: section('How mail is sent.', mailOptions),
  TwoFactor: section('The second factors on offer.', twoFactorOptions),
  Saml: section('SAML 2.0.', samlOptions),
};
