import type { Policy } from '../../gateway/policy.ts';
import { globalOptions, grpcOptions, routeOptions } from './options.ts';
import { transcoder } from './transcoder.ts';
import { overGrpcWeb } from './web.ts';

/** It runs for each try, after the cache and the retries, which so see the caller's own method and the mapped status. */
export const grpc: Policy = {
  name: 'grpc',
  routeOptions,
  globalOptions,
  prepare: (gateway) => (route) => {
    const { report, clock } = gateway;
    const options = route.merged('GrpcOptions', grpcOptions);
    if (options === undefined) return undefined;
    if (options.Proto === undefined && options.Method !== undefined)
      report.error(
        'KEY_MISSING',
        report.at(options, 'Method'),
        'Method needs a Proto to find it in.',
        'Add "Proto": "service.proto".',
      );
    if (options.Proto !== undefined && options.Web)
      report.warn(
        'SETTING_INACTIVE',
        report.at(options, 'Web'),
        'Web has no effect on a route that takes JSON.',
        'Give gRPC-Web a route of its own.',
      );
    if (options.Proto !== undefined) return transcoder(options, route, gateway);
    return options.Web
      ? { run: (exchange, next) => overGrpcWeb(exchange, next, clock), describe: () => 'Turns gRPC-Web into gRPC.' }
      : undefined;
  },
};
