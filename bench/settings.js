/** The measured route comes last, after `count - 1` others. */
export function routesTo(port, count, extra = {}) {
  const route = (name) => ({
    UpstreamPathTemplate: `/${name}/items/{id}`,
    UpstreamHttpMethod: ['GET', 'POST'],
    DownstreamPathTemplate: `/api/${name}/{id}`,
    DownstreamScheme: 'http',
    DownstreamHostAndPorts: [{ Host: '127.0.0.1', Port: port }],
    ...extra,
  });
  return { Routes: [...Array.from({ length: count - 1 }, (_, index) => route(`service${index}`)), route('shop')] };
}

export const PATH = '/shop/items/42';

export function nginxProxy(port, listen) {
  return `upstream service { server 127.0.0.1:${port}; keepalive 1024; keepalive_requests 100000000; }
    server { ${listen} location / { proxy_pass http://service; proxy_http_version 1.1; proxy_set_header Connection ""; } }`;
}
