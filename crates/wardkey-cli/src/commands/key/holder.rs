//! Commands that act as the holder of the key on standard input.

use std::net::IpAddr;
use std::process::ExitCode;
use std::time::Duration;

use clap::Args;
use serde_json::{Value, json};
use wardkey::{
    Attempt, Code, Delegation, IssuedKey, Metadata, Scope, ScopeSet, ServiceName, Verifier,
    parse_duration,
};
use wardkey_core::internal::contains_key;
use wardkey_verify::internal::{Billed, Billing};

use crate::commands::limits::{Limits, with_limits};
use crate::input::{self, Misuse};
use crate::instance::Instance;
use crate::output::Output;

#[derive(Args)]
pub(crate) struct Verify {
    /// A scope that the key must hold; repeat for more
    #[arg(long = "scope", value_name = "SCOPE")]
    scopes: Vec<Scope>,
    /// A service that the key must be granted
    #[arg(long, value_name = "NAME")]
    service: Option<String>,
    /// The client's address, if the key has allowed networks
    #[arg(long, value_name = "ADDRESS")]
    ip: Option<IpAddr>,
}

#[derive(Args)]
pub(crate) struct Delegate {
    /// How long the new key lives, up to 24h
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    ttl: Duration,
    /// A label for people
    #[arg(long)]
    name: Option<String>,
    /// A scope to pass on; repeat for more [default: all but the wardkey: ones]
    #[arg(long = "scope", value_name = "SCOPE")]
    scopes: Option<Vec<Scope>>,
    /// A service to pass on; repeat for more [default: all]
    #[arg(long = "service", value_name = "NAME")]
    services: Option<Vec<ServiceName>>,
    #[command(flatten)]
    limits: Limits,
    /// The client's address, if the parent key has allowed networks
    #[arg(long, value_name = "ADDRESS")]
    ip: Option<IpAddr>,
}

impl Verify {
    pub(super) async fn run(self, verifier: &Verifier, output: Output) -> anyhow::Result<ExitCode> {
        // A refusal would repeat the scopes.
        if self.scopes.iter().any(|scope| contains_key(scope.as_str())) {
            return Err(Misuse("--scope holds a secret key; leave it out".into()).into());
        }
        let key = input::read_secret()?;
        let candidate = verifier.identify(Attempt::new(&key).address(self.ip)).await;
        let scopes: ScopeSet = self.scopes.into();
        let verdict = candidate.and_then(|candidate| {
            candidate
                .identity()
                .require(&scopes, self.service.as_deref())?;
            Ok(json!(candidate.identity()))
        });
        let mut answer = Metadata::from_iter([("valid".to_owned(), verdict.is_ok().into())]);
        let (details, code) = match verdict {
            Ok(identity) => (identity, ExitCode::SUCCESS),
            Err(rejection) => {
                if self.ip.is_none() && rejection.code() == Code::IpNotAllowed {
                    eprintln!(
                        "note: the key has allowed networks; say where it is used from with --ip"
                    );
                }
                (json!(rejection), ExitCode::FAILURE)
            }
        };
        if let Value::Object(fields) = details {
            answer.extend(fields);
        }
        output.object(&answer)?;
        Ok(code)
    }
}

impl Delegate {
    pub(super) async fn run(self, instance: &Instance) -> anyhow::Result<IssuedKey> {
        let key = input::read_secret()?;
        let attempt = Attempt::new(&key)
            .address(self.ip)
            .billing(Billing::KeysOnly);
        let holder = instance.wardkey().verifier().verify(attempt).await?;
        let mut delegation = with_limits!(Delegation::new(self.ttl), self.limits);
        if let Some(name) = self.name {
            delegation = delegation.name(name);
        }
        if let Some(scopes) = self.scopes {
            delegation = delegation.scopes(scopes);
        }
        if let Some(services) = self.services {
            delegation = delegation.services(services);
        }
        let keys = instance.manager().keys();
        Ok(keys.delegate(holder.principal(), delegation).await?)
    }
}
