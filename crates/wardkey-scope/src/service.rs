//! Services, and the grants that let an agent reach them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::ScopeSet;

crate::text_type! {
    /// The unique slug of a service: up to 64 of `a-z`, `0-9`, `-`, `_` and `.`, starting with a
    /// letter or digit.
    ///
    /// ```
    /// use wardkey_scope::ServiceName;
    ///
    /// assert!("billing-v2".parse::<ServiceName>().is_ok());
    /// assert!("Billing".parse::<ServiceName>().is_err());
    /// ```
    ServiceName, "service name", check
}

/// The services that an agent may reach. No grants means no services.
///
/// ```
/// let grants = wardkey_scope::Grants::from(vec!["billing".parse()?]);
/// assert!(grants.permit("billing").is_some());
/// assert!(grants.permit("payroll").is_none());
/// # Ok::<(), wardkey_scope::InvalidValue>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "Vec<ServiceName>")]
pub struct Grants(
    // Sorted, for binary search. Clones share the list, so that many cached keys can have one.
    Arc<[ServiceName]>,
);

impl Grants {
    /// A permit for `service`, if it is granted. An unknown service and an ungranted one answer
    /// alike.
    pub fn permit(&self, service: &str) -> Option<ServicePermit> {
        let position = self
            .0
            .binary_search_by(|name| name.as_str().cmp(service))
            .ok()?;
        Some(ServicePermit {
            service: self.0[position].clone(),
        })
    }

    /// Whether `service` is granted.
    pub fn contains(&self, service: &ServiceName) -> bool {
        self.0.binary_search(service).is_ok()
    }

    /// The granted services, sorted and without repeats.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &ServiceName> {
        self.0.iter()
    }

    /// Whether no service is granted.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl From<Vec<ServiceName>> for Grants {
    fn from(mut services: Vec<ServiceName>) -> Self {
        services.sort_unstable();
        services.dedup();
        Self(services.into())
    }
}

impl FromIterator<ServiceName> for Grants {
    fn from_iter<I: IntoIterator<Item = ServiceName>>(services: I) -> Self {
        Vec::from_iter(services).into()
    }
}

/// Proof that a caller may reach one service.
///
/// Only [`Grants::permit`] and [`ServicePermit::by_scopes`] build a permit, so a function that
/// takes one cannot be called without the check.
///
/// ```compile_fail
/// let forged = wardkey_scope::ServicePermit { service: "billing".parse().unwrap() };
/// ```
#[derive(Clone, Debug)]
pub struct ServicePermit {
    service: ServiceName,
}

impl ServicePermit {
    /// A permit for a caller who is not an agent, if the scopes in `held` cover those in `asked`.
    ///
    /// `asked` is what the service requires. A service that requires no scope admits no such
    /// caller.
    pub fn by_scopes(service: &ServiceName, asked: &ScopeSet, held: &ScopeSet) -> Option<Self> {
        if asked.is_empty() || !held.covers_all(asked) {
            return None;
        }
        Some(Self {
            service: service.clone(),
        })
    }

    /// The service that may be reached.
    pub fn service(&self) -> &ServiceName {
        &self.service
    }
}

fn check(text: &str) -> Result<(), &'static str> {
    let plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit();
    let valid = text.len() <= 64
        && text.bytes().next().is_some_and(plain)
        && text
            .bytes()
            .all(|byte| plain(byte) || b"-_.".contains(&byte));
    if !valid {
        return Err("use 1 to 64 of a-z, 0-9, `-`, `_` and `.`, a letter or digit first");
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_exact_grant_yields_a_permit() {
        let grants: Grants = ["search", "billing"]
            .iter()
            .map(|name| name.parse().unwrap())
            .collect();
        assert_eq!(grants.permit("billing").unwrap().service(), "billing");
        for other in ["Billing", "bill", "billing/", "billing2", "", "*"] {
            assert!(grants.permit(other).is_none(), "{other:?}");
        }
    }

    #[test]
    fn no_grants_means_no_services() {
        assert!(Grants::default().permit("billing").is_none());
    }

    #[test]
    fn a_service_name_is_one_plain_path_segment() {
        for text in [
            "",
            ".",
            "..",
            "-a",
            "A",
            "a/b",
            "a b",
            "a%2f",
            &"a".repeat(65),
        ] {
            assert!(text.parse::<ServiceName>().is_err(), "{text:?}");
        }
    }
}
