// YARP with the routes and checks that Margay gets. Arguments: port, the service's port, route count, and an authority.
using System.Security.Claims;
using System.Threading.RateLimiting;
using Yarp.ReverseProxy.Configuration;
using Yarp.ReverseProxy.Transforms;

var authority = args.ElementAtOrDefault(3);
var builder = WebApplication.CreateSlimBuilder();
builder.Logging.ClearProviders();

var names = Enumerable.Range(0, int.Parse(args[2]) - 1).Select(index => $"service{index}").Append("shop");
var routes = names.Select(name => new RouteConfig
{
    RouteId = name,
    ClusterId = "service",
    Match = new() { Path = $"/{name}/items/{{id}}", Methods = ["GET", "POST"] },
    AuthorizationPolicy = authority is null ? null : "customers",
    RateLimiterPolicy = authority is null ? null : "callers",
}.WithTransformPathRouteValues($"/api/{name}/{{id}}"));
var service = new Dictionary<string, DestinationConfig> { ["only"] = new() { Address = $"http://127.0.0.1:{args[1]}" } };
var proxy = builder.Services.AddReverseProxy().LoadFromMemory([.. routes], [new() { ClusterId = "service", Destinations = service }]);

if (authority is not null)
{
    builder.Services.AddAuthentication().AddJwtBearer(bearer =>
        (bearer.Authority, bearer.Audience, bearer.RequireHttpsMetadata, bearer.MapInboundClaims) = (authority, "api", false, false));
    builder.Services.AddAuthorizationBuilder().AddPolicy("customers", policy => policy
        .RequireClaim("role", "customer")
        .RequireAssertion(call => call.User.FindFirstValue("scope")?.Split(' ').Contains("shop") == true));
    builder.Services.AddRateLimiter(limiter => limiter.AddPolicy("callers", call => RateLimitPartition.GetFixedWindowLimiter(
        call.Connection.RemoteIpAddress!, _ => new() { PermitLimit = 1_000_000_000, Window = TimeSpan.FromMinutes(1) })));
    proxy.AddTransforms(route => route.AddRequestTransform(call =>
    {
        call.ProxyRequest.Headers.Remove("X-Customer");
        call.ProxyRequest.Headers.Add("X-Customer", call.HttpContext.User.FindFirstValue("sub"));
        return default;
    }));
}

var app = builder.Build();
if (authority is not null) app.UseRateLimiter().UseAuthentication().UseAuthorization();
app.MapReverseProxy();
app.Run($"http://127.0.0.1:{args[0]}");
