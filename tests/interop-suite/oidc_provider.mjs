// An OpenID provider at which `ada` signs in and consents by herself. Takes its port and its keys.
import http from "node:http";
import Provider from "oidc-provider";

const [port, keys] = process.argv.slice(2);
const SCOPES = "notes:use notes:write";
const provider = new Provider(`http://127.0.0.1:${port}`, {
  jwks: JSON.parse(keys),
  clients: [
    { client_id: "ada", client_secret: "secret", grant_types: ["client_credentials"], response_types: [], redirect_uris: [] },
  ],
  scopes: ["openid", ...SCOPES.split(" ")],
  cookies: { keys: ["only-for-tests"] },
  findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
  features: {
    clientCredentials: { enabled: true },
    devInteractions: { enabled: false },
    registration: { enabled: true },
    resourceIndicators: {
      getResourceServerInfo: (_, audience) => ({ audience, scope: SCOPES, accessTokenFormat: "jwt" }),
    },
  },
});

async function consent(request, response) {
  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId: "ada", clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  grant.addResourceScope(params.resource, params.scope);
  const result = { login: { accountId: "ada" }, consent: { grantId: await grant.save() } };
  await provider.interactionFinished(request, response, result);
}

const serve = provider.callback();
http
  .createServer((request, response) => (request.url.startsWith("/interaction/") ? consent : serve)(request, response))
  .listen(port, "127.0.0.1");
