//! Wardkey's lifecycle rules, and who may do what. The library, the CLI, the HTTP API and the
//! console all go through a [`Manager`], so each rule lives once.
//!
//! ```
//! use wardkey_manage::{Caller, Error, Manager, NewKey};
//!
//! # async fn example(manager: Manager) -> Result<(), Box<dyn std::error::Error>> {
//! let issued = manager.keys().create(NewKey::new("ada", "laptop").scope("reports:read")).await?;
//!
//! // Another owner cannot even see it.
//! let grace = manager.acting_as(Caller::owner("grace".parse()?));
//! assert!(grace.keys().get(issued.id()).await.is_err());
//!
//! assert!(manager.keys().revoke(issued.id()).await?.propagation().confirmed);
//! # Ok(())
//! # }
//! ```
//!
//! The request and response types serialise as the HTTP API's JSON.
#![cfg_attr(docsrs, feature(doc_cfg))]

mod agents;
mod audit;
mod caller;
mod context;
mod edit;
mod error;
mod events;
#[cfg(feature = "import")]
mod import;
mod input;
#[doc(hidden)]
pub mod internal;
mod keys;
mod limits;
mod manager;
mod nodes;
mod owners;
mod page;
mod plans;
mod policy;
mod propagation;
#[cfg(feature = "openapi")]
mod schema;
mod services;
mod settings;
mod usage;

pub use agents::{Agent, AgentFilter, AgentPatch, Agents, IssuedAgent, NewAgent};
pub use audit::{AuditEntry, AuditFilter};
pub use caller::Caller;
pub use error::{Error, ErrorKind};
pub use events::{Event, Events};
#[cfg(feature = "import")]
pub use import::{DateOrder, Import, ImportReport, RowNote, RowProblem, System};
pub use keys::{Charged, Delegation, IssuedKey, Key, KeyFilter, KeyPatch, Keys, NewKey, Refusal};
pub use manager::Manager;
pub use nodes::Node;
pub use owners::{Owner, OwnerData, OwnerPatch, Owners};
pub use page::{Page, PageRequest};
pub use plans::{NewPlan, Plan, PlanPatch, Plans};
pub use policy::Policy;
pub use propagation::{Changed, Propagation};
pub use services::{NewService, Service, ServicePatch, Services};
pub use settings::ManagerSettings;
pub use usage::{Granularity, ServiceUsage, Usage, UsageBucket, UsageQuery};
