//! Names every path that a release made public. cargo-semver-checks does not follow a re-export from
//! another crate, so it would miss the loss of one. Add to these lists at each release.
#![allow(unused_imports)]

mod of_scope {
    use wardkey_scope::{
        Grants, InvalidValue, Needs, RoutePath, RouteRule, RouteRules, Scope, ScopeSet,
        ServiceName, ServicePermit,
    };
}

mod of_core {
    use wardkey_core::{
        AgentId, Authenticated, Authenticator, Clock, Code, Digest, Ended, FakeClock, Grants,
        Identity, InvalidValue, KeyFormat, KeyId, KeyPrefix, KeyRecord, Metadata, Needs, Network,
        NoRandomness, NodeId, OwnerId, Presented, Principal, PrincipalKind, Quota, QuotaPeriod,
        RateLimit, RateStatus, Rejection, RoutePath, RouteRule, RouteRules, Scope, ScopeSet,
        Secret, ServiceName, ServicePermit, Standing, SystemClock, Timestamp, async_trait,
        is_well_formed, parse_duration, redact,
    };
}

mod of_verify {
    use wardkey_verify::{
        AddressLimit, Admission, Attempt, BuildError, Candidate, LimitOutage, Settings, StaticKey,
        Verdict, Verifier, VerifierBuilder,
    };
}

mod of_tower {
    use wardkey_tower::{
        Auth, AuthFuture, AuthLayer, ClientAddress, Cost, Credential, Credentials,
        ForwardingHeader, QuotaCost, Require, RequireFuture, RequireKind, RequireRoutes,
        RequireScope, RequireService, ResponseBody,
    };
}

mod of_manage {
    use wardkey_manage::{
        Agent, AgentFilter, AgentPatch, Agents, AuditEntry, AuditFilter, Caller, Changed,
        DateOrder, Delegation, Error, ErrorKind, Granularity, Import, ImportReport, IssuedAgent,
        IssuedKey, Key, KeyFilter, KeyPatch, Keys, Manager, ManagerSettings, NewAgent, NewKey,
        NewService, Node, Owner, OwnerData, OwnerPatch, Owners, Page, PageRequest, Policy,
        Propagation, RowNote, RowProblem, Service, ServicePatch, Services, System, Usage,
        UsageBucket, UsageQuery,
    };
}

mod of_sqlx {
    use wardkey_sqlx::{OpenError, Pool, SqlStore};
}

mod of_jwt {
    use wardkey_jwt::{Jwt, JwtBuilder};
}

mod of_remote {
    use wardkey_remote::{Remote, RemoteSource};
}

mod of_server {
    use wardkey_server::{
        Compat, Gateway, Listener, Routers, ServiceConfig, ServiceTable, Signing,
    };
}

mod of_wardkey_server {
    use wardkey::server::{
        Compat, Gateway, Listener, Routers, ServiceConfig, ServiceTable, Signing,
    };
}

mod of_core_store {
    use wardkey_core::store::{
        AgentQuery, AgentRow, AuditQuery, AuditRow, Backlog, Block, Change, ChangeFeed, ChangePage,
        Charge, Delegated, ImportCounts, ImportPlan, ImportedKey, Imposed, KeyQuery, KeyRow,
        KeySettings, KeySource, KeyStatus, Lease, ManagementStore, NodeRow, OldHash, Outcome,
        OwnerRow, Paging, Positioned, Reservation, SecretRow, ServiceRow, SessionRow, SharedLimits,
        Staging, Store, StoreError, Transaction, UsageBatch, UsageRow, UsageSink,
    };
}

mod of_wardkey_store {
    use wardkey::store::{
        AgentQuery, AgentRow, AuditQuery, AuditRow, Backlog, Block, Change, ChangeFeed, ChangePage,
        Charge, Delegated, ImportCounts, ImportPlan, ImportedKey, Imposed, KeyQuery, KeyRow,
        KeySettings, KeySource, KeyStatus, Lease, ManagementStore, NodeRow, OldHash, Outcome,
        OwnerRow, Paging, Positioned, Reservation, SecretRow, ServiceRow, SessionRow, SharedLimits,
        Staging, Store, StoreError, Transaction, UsageBatch, UsageRow, UsageSink,
    };
}

mod of_redis {
    use wardkey_redis::RedisLimits;
}

mod of_wardkey {
    use wardkey::{
        Admission, Agent, AgentFilter, AgentId, AgentPatch, Agents, Attempt, AuditEntry,
        AuditFilter, AuthLayer, Authenticated, Authenticator, Builder, Caller, Candidate, Changed,
        ClientAddress, Clock, Code, Credentials, DateOrder, Delegation, Digest, Ended, Error,
        ErrorKind, FakeClock, ForwardingHeader, Grants, Granularity, Identity, Import,
        ImportReport, InvalidValue, IssuedAgent, IssuedKey, Jwt, JwtBuilder, Key, KeyFilter,
        KeyFormat, KeyId, KeyPatch, KeyPrefix, KeyRecord, Keys, LimitOutage, Manager, Metadata,
        Network, NewAgent, NewKey, NewService, NoRandomness, Node, NodeId, OpenError, Owner,
        OwnerData, OwnerId, OwnerPatch, Owners, Page, PageRequest, Policy, Pool, Presented,
        Principal, PrincipalKind, Propagation, Quota, QuotaCost, QuotaPeriod, RateLimit,
        RateStatus, RedisLimits, Rejection, Remote, RequireKind, RequireRoutes, RequireScope,
        RequireService, RouteRule, RowNote, RowProblem, Scope, ScopeSet, Secret, Service,
        ServiceName, ServicePatch, ServicePermit, Services, SqlStore, Standing, StartError,
        StaticKey, System, SystemClock, Timestamp, Usage, UsageBucket, UsageQuery, Verdict,
        Verifier, Wardkey, async_trait, is_well_formed, parse_duration, server, store,
    };
}

mod of_wardkey_middleware {
    use wardkey::middleware::{
        Auth, AuthFuture, Cost, Credential, Require, RequireFuture, ResponseBody,
    };
}
