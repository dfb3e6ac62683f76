const LARGEST_BATCH = 256;

/** Gathers the calls of one turn of the event loop into one, since a round trip costs far more than what it carries. */
export function batched<Request, Result>(
  send: (requests: Request[]) => Promise<readonly Result[]>,
): (request: Request) => Promise<Result> {
  let open: { readonly requests: Request[]; readonly results: Promise<readonly Result[]> } | undefined;
  return (request) => {
    if (open === undefined || open.requests.length >= LARGEST_BATCH) {
      const requests: Request[] = [];
      const results = new Promise((resolve) => setImmediate(resolve)).then(() => {
        if (open?.requests === requests) open = undefined;
        return send(requests);
      });
      open = { requests, results };
    }
    const index = open.requests.push(request) - 1;
    return open.results.then((results) => results[index] as Result);
  };
}
