use std::net::IpAddr;

use serde::{Serialize, Serializer};
use wardkey_core::store::RefusalRow;
use wardkey_core::{Code, ServiceName, Timestamp};

/// The last time that a key was refused for one cause, service and address.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Refusal {
    /// When the request was refused.
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub at: Timestamp,
    /// The code that the client was told, such as `invalid_key`.
    #[serde(serialize_with = "as_text")]
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub code: Code,
    /// The real cause of the refusal, such as `revoked`, `address_not_listed` or `owner_quota`.
    pub cause: String,
    /// The configured or stored service that the request was for, if there was one.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub service: Option<ServiceName>,
    /// Where the request came from, if that is known.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub address: Option<IpAddr>,
}

impl Refusal {
    pub(super) fn from_row(row: RefusalRow) -> Self {
        Self {
            at: row.at,
            code: row.code,
            cause: row.cause,
            service: row.service,
            address: row.address,
        }
    }
}

fn as_text<S: Serializer>(code: &Code, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(code.as_str())
}
