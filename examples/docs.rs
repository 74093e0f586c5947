//! Compiles the Rust in the README and the manual, as doctests.
#![cfg(doctest)]

macro_rules! pages {
    ($($name:ident: $path:literal,)+) => {$(
        #[doc = include_str!($path)]
        mod $name {}
    )+};
}

pages! {
    readme: "../README.md",
    tutorial: "../docs/tutorial.md",
    recipes: "../docs/recipes.md",
    library: "../docs/library.md",
    keys: "../docs/keys.md",
    limits: "../docs/limits.md",
    usage: "../docs/usage.md",
    webhooks: "../docs/webhooks.md",
    console: "../docs/console.md",
    delegation: "../docs/delegation.md",
    gateway: "../docs/gateway.md",
    models_and_tools: "../docs/models-and-tools.md",
    jwt: "../docs/jwt.md",
    credentials: "../docs/credentials.md",
    cluster: "../docs/cluster.md",
    database: "../docs/database.md",
    redis: "../docs/redis.md",
    http_api: "../docs/http-api.md",
}
