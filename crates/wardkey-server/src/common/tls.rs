//! The listener's rustls settings, from PEM.

use rustls::ServerConfig;
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;
use wardkey_core::InvalidValue;
use wardkey_core::internal::{certificates, crypto_provider};

pub(crate) fn server(chain: &[u8], key: &[u8]) -> Result<ServerConfig, InvalidValue> {
    let key =
        PrivateKeyDer::from_pem_slice(key).map_err(|_| invalid("it has no private key in PEM"))?;
    let builder = ServerConfig::builder_with_provider(crypto_provider()?);
    let builder = builder
        .with_safe_default_protocol_versions()
        .map_err(invalid)?
        .with_no_client_auth();
    let mut config = builder
        .with_single_cert(certificates(chain)?, key)
        .map_err(invalid)?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(config)
}

fn invalid(cause: impl std::fmt::Display) -> InvalidValue {
    InvalidValue::unquoted("TLS setting", cause)
}
