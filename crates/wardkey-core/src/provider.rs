//! The cryptography that TLS runs on. No crate of Wardkey installs a provider for the process.

use std::sync::Arc;

use rustls::crypto::CryptoProvider;

use crate::InvalidValue;

/// The provider that the application has installed, or else aws-lc if this build has it.
///
/// # Errors
///
/// Fails if there is neither.
pub fn crypto_provider() -> Result<Arc<CryptoProvider>, InvalidValue> {
    let provider = CryptoProvider::get_default().cloned();
    #[cfg(feature = "internal-aws-lc")]
    let provider = provider.or_else(|| Some(rustls::crypto::aws_lc_rs::default_provider().into()));
    provider.ok_or_else(|| {
        let rule = "no crypto provider is installed. With a `-no-provider` feature, first call \
                    `rustls::crypto::ring::default_provider().install_default()` or the like";
        InvalidValue::unquoted("TLS setting", rule)
    })
}
