use crate::{Limits, PlanName, ScopeSet, Timestamp};

/// A stored plan.
///
/// ```
/// use wardkey_core::Timestamp;
/// use wardkey_core::store::{PlanRow, StoreError, Transaction};
///
/// async fn add_pro_plan(tx: &mut dyn Transaction, now: Timestamp) -> Result<(), StoreError> {
///     let mut plan = PlanRow::new("pro".parse()?, now);
///     plan.limits.quota = Some("1000000/month".parse()?);
///     plan.max_active_keys = Some(50);
///     tx.put_plan(&plan).await
/// }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PlanRow {
    /// The plan's unique name.
    pub name: PlanName,
    /// The limits of each owner on the plan.
    pub limits: Limits,
    /// The most active keys that such an owner may make, in place of the policy's.
    pub max_active_keys: Option<u32>,
    /// The scopes that such an owner may give a key, besides the policy's.
    pub scopes: ScopeSet,
    /// When the plan was added.
    pub created_at: Timestamp,
}

impl PlanRow {
    /// A plan that limits and offers nothing.
    pub fn new(name: PlanName, created_at: Timestamp) -> Self {
        Self {
            name,
            limits: Limits::default(),
            max_active_keys: None,
            scopes: ScopeSet::default(),
            created_at,
        }
    }
}
