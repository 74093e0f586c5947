//! The verification routes that other systems' clients call, with those systems' statuses and
//! bodies. The decision is the verifier's, and an outage is 503 in all of them.

mod koauth;
mod person;
mod relay;
mod riavzon;

use std::str::FromStr;
use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};
use wardkey_core::InvalidValue;

use crate::api::state::ApiState;

/// Another API-key system whose verification route Wardkey can serve.
///
/// ```
/// use axum::Router;
/// use wardkey_server::{Compat, Routers};
///
/// // Services that still call relay's `POST /api/auth/validate-key` keep working.
/// fn with_relay_route(app: Router, routers: &Routers) -> Router {
///     app.merge(routers.compat::<()>(Compat::Relay))
/// }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Compat {
    /// relay's `POST /api/auth/validate-key`. Unlike relay, Wardkey refuses an expired key.
    Relay,
    /// KOauth's `POST /api/validate-key`.
    Koauth,
    /// Riavzon's `GET /api/public/verify`. The route reads the key's row for each answer, so it
    /// needs a database.
    Riavzon,
}

impl FromStr for Compat {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        match text.to_ascii_lowercase().as_str() {
            "relay" => Ok(Self::Relay),
            "koauth" => Ok(Self::Koauth),
            "riavzon" => Ok(Self::Riavzon),
            _ => Err(InvalidValue::new(
                "system",
                text,
                "use relay, koauth or riavzon",
            )),
        }
    }
}

pub(crate) fn routes(system: Compat) -> Router<Arc<ApiState>> {
    match system {
        Compat::Relay => Router::new().route("/api/auth/validate-key", post(relay::verify)),
        Compat::Koauth => Router::new().route("/api/validate-key", post(koauth::verify)),
        Compat::Riavzon => Router::new().route("/api/public/verify", get(riavzon::verify)),
    }
}
