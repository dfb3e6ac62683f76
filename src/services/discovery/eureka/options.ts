import { map, orShort, section } from '../../../config/options/containers.ts';
import { flag, integerIn, text } from '../../../config/options/scalars.ts';

const seconds = integerIn(1, 86_400);
const serviceUrl = text(
  'The servers, joined by commas, which are tried in turn. `user:password@` is Basic authentication.',
);

export const clientOptions = {
  ServiceUrl: orShort(serviceUrl, section(serviceUrl.doc, { DefaultZone: text('The same, as Spring writes it.') })),
  ShouldFetchRegistry: flag('`false` leaves routes without instances, with a warning.', { default: true }),
  ShouldRegisterWithEureka: flag('The gateway registers itself.', { default: true }),
  RegistryFetchIntervalSeconds: seconds("Unset, it is the provider's `PollingInterval`, or else 30."),
  ShouldFilterOnlyUpInstances: flag('Only instances that are `UP` get requests.', { default: true }),
  ValidateCertificates: flag("`false` accepts any certificate of Eureka's.", {
    default: true,
    formerly: ['validate_certificates'],
  }),
};

export const instanceOptions = {
  AppName: text("The gateway's name. Unset, it is `spring:application:name`, or else `margay`."),
  InstanceId: text('Its id.'),
  HostName: text('The name by which it is reached. Unset, it is its address.'),
  IpAddress: text("Its address. Unset, it is that of its listener, or the machine's."),
  PreferIpAddress: flag('`IpAddress` stands in for `HostName`.', { default: false }),
  Port: integerIn(1, 65_535)("Its port. Unset, it is its first listener's.", { formerly: ['NonSecurePort'] }),
  MetadataMap: map(text('Free data about it.')),
  LeaseRenewalIntervalInSeconds: seconds('How often it reports.', { default: 30 }),
  LeaseExpirationDurationInSeconds: seconds('The silence after which Eureka drops it.', { default: 90 }),
};

export const eurekaSections = {
  Eureka: section("Steeltoe's settings, for the provider `Eureka`.", {
    Client: section('Where Eureka is, and what the gateway does there.', clientOptions),
    Instance: section('How the gateway registers itself.', instanceOptions),
  }),
};
