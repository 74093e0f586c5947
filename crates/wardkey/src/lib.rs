//! API-key and agent authentication as a tower `Layer`, with revocation that is confirmed on
//! every node.
//!
//! ```no_run
//! use axum::{Router, routing::get};
//! use wardkey::{NewKey, Principal, RequireScope, Wardkey};
//!
//! # #[cfg(all(feature = "axum", feature = "sqlite"))]
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let wardkey = Wardkey::connect("sqlite://wardkey.db").await?;
//! let issued = wardkey.keys().create(NewKey::new("ada", "laptop").scope("reports:read")).await?;
//! println!("{}", issued.secret().expose());
//!
//! let app = Router::new()
//!     .route("/me", get(|who: Principal| async move { who.owner().to_string() }))
//!     .route("/reports", get(|| async { "ok" }).route_layer(RequireScope::new("reports:read")))
//!     .layer(wardkey.layer());
//!
//! axum::serve(tokio::net::TcpListener::bind("127.0.0.1:3000").await?, app).await?;
//! wardkey.shutdown().await;
//! # Ok(())
//! # }
//! ```
//!
//! | Feature | Default | Adds |
//! |---|---|---|
//! | `axum` | yes | Extractors, path parameters and `ConnectInfo` |
//! | `sqlite`, `postgres` | yes | The stores |
//! | `jwt` | | JWTs beside keys |
//! | `postgres-no-provider`, `jwt-no-provider` | | `postgres` and `jwt` without aws-lc, on the application's own rustls provider |
//! | `remote` | | A node that asks a Wardkey server instead of a database |
//! | `import` | | Importers for other systems' key tables, and `old-hashes` |
//! | `old-hashes` | | Checks of imported bcrypt, scrypt, PBKDF2 and Argon2 hashes |
//! | `redis` | | Rate limits shared between nodes |
//! | `webhooks` | | Signed webhooks for events |
//! | `ai` | | Layers for LLM token budgets and MCP tool rights |
//! | `server` | | The HTTP API, as routers to mount, and `ai` |
#![cfg_attr(docsrs, feature(doc_cfg))]

mod builder;
mod error;
mod handle;

#[cfg(feature = "ai")]
pub use wardkey_ai::{LlmApi, ModelRule, RequireTools, TokenBudget, ToolRule};
pub use wardkey_core::{
    AgentId, Authenticated, Authenticator, Clock, Code, Digest, Ended, FakeClock, Grants, Hold,
    Identity, InvalidValue, KeyFormat, KeyId, KeyPrefix, KeyRecord, Level, LevelStatus, Limits,
    Metadata, Network, NoRandomness, NodeId, OwnerId, OwnerLimits, OwnerRecord, PlanName,
    Presented, Principal, PrincipalKind, Quota, QuotaPeriod, RateLimit, RateLimitStatus,
    RateStatus, Rejection, RouteRule, Scope, ScopeSet, Secret, ServiceName, ServicePermit,
    Standing, SystemClock, Timestamp, async_trait, is_well_formed, parse_duration, store,
};
#[cfg(any(feature = "jwt", feature = "jwt-no-provider"))]
pub use wardkey_jwt::{Jwt, JwtBuilder};
pub use wardkey_manage::{
    Agent, AgentFilter, AgentPatch, Agents, AuditEntry, AuditFilter, Caller, Changed, Charged,
    Delegation, Error, ErrorKind, Event, Events, Granularity, IssuedAgent, IssuedKey, Key,
    KeyFilter, KeyPatch, Keys, Manager, NewAgent, NewKey, NewPlan, NewService, Node, Owner,
    OwnerData, OwnerPatch, Owners, Page, PageRequest, Plan, PlanPatch, Plans, Policy, Propagation,
    Refusal, Service, ServicePatch, ServiceUsage, Services, Usage, UsageBucket, UsageQuery,
};
#[cfg(feature = "import")]
pub use wardkey_manage::{DateOrder, Import, ImportReport, RowNote, RowProblem, System};
#[cfg(feature = "redis")]
pub use wardkey_redis::RedisLimits;
#[cfg(feature = "remote")]
pub use wardkey_remote::Remote;
#[cfg(feature = "server")]
pub use wardkey_server as server;
#[cfg(any(
    feature = "sqlite",
    feature = "postgres",
    feature = "postgres-no-provider"
))]
pub use wardkey_sqlx::{OpenError, Pool, SqlStore};
pub use wardkey_tower::{
    AuthLayer, ClientAddress, Credentials, ForwardingHeader, QuotaCost, RequireKind, RequireRoutes,
    RequireScope, RequireService, RouteLimit,
};
pub use wardkey_verify::{
    Admission, Attempt, Candidate, LimitOutage, StaticKey, Verdict, Verifier,
};
#[cfg(feature = "webhooks")]
pub use wardkey_webhooks::Webhook;

pub use crate::builder::Builder;
pub use crate::error::StartError;
pub use crate::handle::Wardkey;

/// The services, futures and bodies that the layers make.
pub mod middleware {
    #[cfg(feature = "ai")]
    pub use wardkey_ai::{RequireToolsService, TokenBudgetService};
    pub use wardkey_tower::{
        Auth, AuthFuture, Cost, Credential, Require, RequireFuture, ResponseBody,
    };
}
