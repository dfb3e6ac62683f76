import { list, section } from '../../config/options/containers.ts';
import { groupOf } from '../../config/options/group.ts';
import { flag, integerIn, text } from '../../config/options/scalars.ts';

export const grpcOptions = {
  Web: flag('Turn gRPC-Web calls into gRPC, for a service that speaks only that.', { default: false }),
  Proto: text('Turn JSON into gRPC, by this `.proto` file or descriptor set.'),
  ImportPaths: list(text("Folders for the file's imports, beside its own and that of the configuration.")),
  Method: text(
    "The method that every request calls, as `package.Service/Method`. Unset, `google.api.http` annotations choose it by the service's path.",
  ),
  Body: text('With `Method`, the field that the body fills. `*` is the whole message.', { default: '*' }),
  MaxMessageSize: integerIn(1, 2 ** 28)(
    'Bytes of a JSON body, or of a message that becomes JSON; past it, 413 or 502.',
    { default: 4_194_304 },
  ),
};

export const routeOptions = {
  GrpcOptions: section('Translates to gRPC. A gRPC call itself passes through with no setting.', grpcOptions),
};

export const globalOptions = { GrpcOptions: groupOf(routeOptions.GrpcOptions) };
